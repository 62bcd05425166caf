"""Where the tiles' files are kept, and who runs their tasks: this process or Dask."""
