#' Find what carries each locus's effect
#'
#' For each locus and response, the probability that each transcript or protein
#' carries the effect, and the share that it carries. A mediator cannot be told
#' from a better-measured feature that the same variant acts on.
#'
#' @inheritParams micScan
#' @param features The markers, in any form that [micSelect()] takes.
#' @param mediators A table, a `SummarizedExperiment` or a path; or the name of
#'     one of the features' blocks. `NULL` takes the features that are not
#'     markers.
#' @return A [MicScan-class] object, whose chains [micChains()] gives.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     traits <- as.data.frame(SummarizedExperiment::colData(simulatedCross))
#'     found <- micMediate(
#'         simulatedCross, traits[paste0("growth", 2:6)], traits["growth1"]
#'     )
#'     micChains(found)
#' }
#' @export
micMediate <- function(features, mediators = NULL, responses = NULL,
                       covariates = NULL, ..., alpha = 0.05,
                       coefficientBits = NULL, kinship = "auto",
                       dominance = "auto", groups = NULL, background = "auto",
                       categorical = NULL, permutations = 0, randomState = 0,
                       assay = NULL, positions = NULL, mapUnit = NULL,
                       genes = NULL, cisWindow = "auto", traits = NULL,
                       idColumn = NULL, replicates = "error", samplesIn = NULL,
                       missingCodes = NULL, nJobs = NULL, blockSize = NULL,
                       progress = FALSE, family = "auto", scale = "auto",
                       event = NULL, offset = NULL) {
    .noMoreArguments(...)
    options <- mget(.optionNames(micMediate))
    .analyse(
        "mediate", features, responses, covariates, assay, options, mediators
    )
}

#' Find mixed-up and duplicated samples
#'
#' Nothing is relabelled.
#'
#' @inheritParams micSelect
#' @param responses Expression, in any form that [micSelect()] takes.
#' @return A data frame with each `sample`, its `status` (`"ok"`, or what is
#'     wrong) and `best_match`: the sample whose genotypes fit its responses.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     head(micCheckSamples(simulatedCross, paste0("growth", 1:6)))
#' }
#' @export
micCheckSamples <- function(features, responses = NULL, ..., assay = NULL,
                            positions = NULL, mapUnit = NULL, traits = NULL,
                            idColumn = NULL, samplesIn = NULL,
                            missingCodes = NULL, replicates = "error") {
    .noMoreArguments(...)
    options <- mget(.optionNames(micCheckSamples))
    .run("check_samples", features, responses, NULL, assay, options)[[1L]]
}

#' Founder probabilities
#'
#' @param cross R/qtl2's `cross2` or `calc_genoprob`, or the path of a control
#'     file or zip.
#' @return A `SummarizedExperiment` with a row for each locus and founder, which
#'     [micSelect()] and [micScan()] take.
#' @export
micFounderProbabilities <- function(cross) {
    described <- .callPython("founders", features = .describe(cross))
    names(described$assays) <- "probability"
    .newExperiment(described)
}
