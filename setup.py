"""The package is described in setup.cfg. This only brings its data_files to editable installs too."""

from setuptools import Distribution, setup


class WithDataFiles(Distribution):
    # An editable install asks for has_data, which setuptools itself does not define.
    has_data = Distribution.has_data_files


setup(distclass=WithDataFiles)
