#!/bin/sh
# Usage: system-packages.sh python|test|benchmarks. Installs what that job needs outside Python:
# through apt where there is one, and otherwise through the installer of the R on the PATH.
set -eu

case $1 in
python)
    debian="python3-venv" r="" ;;
test)
    debian="r-base-dev libtirpc-dev libopenblas0-pthread pandoc qpdf plink2 bcftools gemma
        chromium chromium-driver r-cran-reticulate r-cran-testthat r-cran-roxygen2 r-cran-knitr
        r-cran-rmarkdown r-cran-lintr r-cran-qtl r-cran-matrix r-cran-withr r-cran-corpcor
        r-bioc-s4vectors r-bioc-summarizedexperiment r-bioc-multiassayexperiment
        r-bioc-biocstyle r-bioc-all r-bioc-genomicranges r-cran-generics r-bioc-qvalue
        qtltools-example r-cran-survival r-cran-ordinal r-cran-mass r-cran-lme4 r-cran-ggplot2
        r-bioc-biobase"
    python3 -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        debian="$debian python3-dev"
    r="reticulate testthat roxygen2 knitr rmarkdown lintr qtl Matrix withr corpcor S4Vectors
        SummarizedExperiment MultiAssayExperiment BiocStyle ALL GenomicRanges generics qvalue
        survival ordinal MASS lme4 ggplot2 Biobase" ;;
benchmarks)
    debian="r-cran-glmnet r-cran-susier gemma-doc qtltools"
    r="glmnet susieR" ;;
*)
    echo "Unknown job: $1" >&2
    exit 2 ;;
esac

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

if command -v apt-get >/dev/null; then
    missing=""
    for package in $debian; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
            missing="$missing $package"
    done
    if [ -n "$missing" ]; then
        as_root apt-get update -qq
        # shellcheck disable=SC2086 # one word for each package
        as_root env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends $missing
    fi
fi

if [ -n "$r" ]; then
    if ! command -v Rscript >/dev/null; then
        echo "R is not on the PATH. Install R 4.2 or later, then run this again." >&2
        exit 1
    fi
    # shellcheck disable=SC2086 # one word for each package
    Rscript "$(dirname "$0")/r-packages.R" $r
fi
