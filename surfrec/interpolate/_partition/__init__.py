"""The patches behind `PartitionOfUnity` and `Multilevel`."""
