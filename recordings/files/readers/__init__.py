"""Each family of formats has a reader, which turns a `Target` into an `Opened` recording."""
