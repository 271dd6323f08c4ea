"""The numerical tools of the blocks: vectors of channels, compiling, random draws and filters."""
