"""One reader for each format of network and traffic files. detect.py chooses among them."""
