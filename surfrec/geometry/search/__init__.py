"""Finding the nearest points and triangles, in trees of bounding boxes.

A *lane* is one of the sixteen float32 places in a `simd` value. A *packet* is sixteen queries, one to a lane,
and a *block* is sixteen packets. A set of lanes or packets is an integer with a bit for each. A *gap* is a
squared distance.
"""
