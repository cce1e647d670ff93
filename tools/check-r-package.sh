#!/bin/sh
# Builds the R package's tarball in build/r and checks it. A warning fails, as an error does.
set -eu
sh tools/r-tarball.sh
cd build/r

# The check looks its dependencies up in the repositories; an empty one keeps it off the network.
mkdir -p empty/src/contrib
touch empty/src/contrib/PACKAGES
echo 'options(repos = c(CRAN = paste0("file://", Sys.getenv("EMPTY_REPOSITORY"))))' >profile.R
export EMPTY_REPOSITORY="$PWD/empty" R_PROFILE_USER="$PWD/profile.R"

status=0
R CMD check --no-manual --ignore-vignettes micbio_*.tar.gz || status=$?
cat micbio.Rcheck/tests/testthat.Rout*
[ "$status" -eq 0 ] && ! grep -q "^Status:.*WARNING" micbio.Rcheck/00check.log
