"""What a file's numbers mean: columns, attributes, units, coordinate systems and scanner poses."""
