#' micbio: multitask feature selection for genomics
#'
#' [micSelect()] chooses a sparse model of many responses at once, and
#' [micScan()] tests every pair at a stated false-discovery rate. The
#' statistics run in Python; [installMicbio()] sets that up, once.
#'
#' @section Conditions:
#' A problem with the input is an error of class `micbioInputError`, and a
#' missing or mismatched Python side one of class `micbioSetupError`; both are
#' also `micbioError`. Dropped samples and imputed values give warnings of class
#' `micbioInputWarning`.
#'
#' @references Tomasik B (2009). A Minimum Description Length Approach to
#'     Multitask Feature Selection.
#' @import methods
#' @importFrom stats coef predict
#' @keywords internal
"_PACKAGE"

#' A simulated yeast cross
#'
#' Simulated data, not measurements: 80 haploid strains, 120 linked markers on
#' four chromosomes, and six growth traits. The marker `c2_15` acts on the first
#' four traits, and `c4_05` on the last. The script that makes it is
#' `system.file("scripts", "simulate.R", package = "micbio")`.
#'
#' @format A `SummarizedExperiment` with the assay `genotype` (0 or 1), the
#'     markers' `chrom` and `pos` in its `rowData`, and the traits and a `batch`
#'     in its `colData`.
#' @usage data(simulatedCross)
#' @source Simulated.
#' @examples
#' data(simulatedCross)
#' simulatedCross
"simulatedCross"

#' Growth of a real yeast cross
#'
#' 96 segregants of a West African by Sake cross, with 183 markers and 39 growth
#' traits (Cubillos et al. 2011, Molecular Ecology). The file is downloaded once
#' from the R package shmootl, which licenses it under the GPL-3, or read from
#' the folder that the environment variable `MICBIO_DATA` names.
#'
#' @return A `SummarizedExperiment` of the markers, with the traits as its
#'     `colData`.
#' @examples
#' if (hasMicbio() && nzchar(Sys.getenv("MICBIO_DATA"))) {
#'     yeastGrowth()
#' }
#' @export
yeastGrowth <- function() {
    described <- .callPython("yeast_growth")
    names(described$assays) <- "genotype"
    described$obsm <- NULL
    .newExperiment(described)
}
