#!/bin/sh
# Builds the R package's tarball in build/r, with the Python source inside it.
set -eu
package=$(pwd)/R
rm -rf build/r
mkdir -p build/r
trap 'rm -rf "$package/inst/python"' EXIT
(cd R && Rscript bootstrap.R)
cd build/r
R CMD build "$package"
