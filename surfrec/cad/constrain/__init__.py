"""Design intent: making the faces' relations and sizes exact where the points allow."""
