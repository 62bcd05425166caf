"""From a cloud as it was scanned to clean, oriented samples."""
