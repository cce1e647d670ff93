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

#' Real data
#'
#' Each file is downloaded once, or read from the folder that the environment
#' variable `MICBIO_DATA` names. The sources keep their own licences.
#'
#' - `yeastGrowth`: 96 segregants of a West African by Sake cross, with 183
#'   markers and 39 growth traits (Cubillos et al. 2011, Molecular Ecology).
#' - `yeastBloom`: 1,008 segregants of the BY by RM cross, with 11,623 markers
#'   and 46 growth traits (Bloom et al. 2013, Nature).
#' - `yeastKillerToxin`: that cross, with the growth curves of 912 segregants
#'   with and without the toxin K28 as `readings` in its metadata (Andreev et
#'   al. 2023, PNAS).
#' - `yeastEqtl`: 112 segregants of that cross, with 3,244 markers and 6,216
#'   transcripts, which are the responses `"expression"` (Brem and Kruglyak
#'   2005, PNAS).
#' - `ricePanel`: 383 rice accessions, with 1,311 markers and 36 traits (Zhao et
#'   al. 2011, Nature Communications).
#' - `arabidopsisMagic`: founder probabilities of 703 lines from 19 founders,
#'   with 8 traits (Gnan et al. 2014, Genetics).
#' - `mouseIslets`: F2 mice with 200 islet probes as `"expression"`, and with
#'   real sample mix-ups (Broman et al. 2015, G3).
#' - `breastTumours`: 922 expression probes and the clinical traits of 150
#'   tumours, from the R package genefu.
#' - `mouseProteins`: 192 outbred mice at the locus that acts on TMEM68, with
#'   8,050 proteins as `"expression"` (Chick et al. 2016, Nature).
#'
#' @return A `SummarizedExperiment` of the markers, with the traits as its
#'     `colData`. The yeast sets have their `genes` in their metadata.
#' @examples
#' if (hasMicbio() && nzchar(Sys.getenv("MICBIO_DATA"))) {
#'     yeastGrowth()
#' }
#' @export
yeastGrowth <- function() .dataSet("yeast_growth")

#' @rdname yeastGrowth
#' @export
yeastBloom <- function() .dataSet("yeast_bloom")

#' @rdname yeastGrowth
#' @export
yeastKillerToxin <- function() .dataSet("yeast_killer_toxin")

#' @rdname yeastGrowth
#' @export
yeastEqtl <- function() .dataSet("yeast_eqtl")

#' @rdname yeastGrowth
#' @export
ricePanel <- function() .dataSet("rice_panel")

#' @rdname yeastGrowth
#' @export
arabidopsisMagic <- function() .dataSet("arabidopsis_magic")

#' @rdname yeastGrowth
#' @export
mouseIslets <- function() .dataSet("mouse_islets")

#' @rdname yeastGrowth
#' @export
breastTumours <- function() .dataSet("breast_tumours", "expression")

#' @rdname yeastGrowth
#' @export
mouseProteins <- function() .dataSet("mouse_proteins")

.dataSet <- function(name, assay = "genotype") {
    described <- .callPython("data_set", name = name)
    names(described$assays) <- assay
    described$obsm <- described$obsm[names(described$obsm) == "expression"]
    .newExperiment(described)
}
