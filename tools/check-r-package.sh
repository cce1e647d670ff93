#!/bin/sh
# Builds the R package's tarball in build/r and checks it. A warning fails, as an error does.
set -eu
package=$(pwd)/R
rm -rf build/r
mkdir -p build/r
cd build/r

R CMD build "$package"
status=0
R CMD check --no-manual --ignore-vignettes micbio_*.tar.gz || status=$?
cat micbio.Rcheck/tests/testthat.Rout*
[ "$status" -eq 0 ] && ! grep -q "^Status:.*WARNING" micbio.Rcheck/00check.log
