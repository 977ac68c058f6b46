"""Movies and images. Each module without an underscore is a format that `io._open` lists."""
