#' Plot a result
#'
#' The pictures are those of micbio's Python package, drawn with ggplot2.
#'
#' @param x A result.
#' @param type
#' - `"genome"`: the evidence for each feature, along the genome if positions
#'   are known.
#' - `"effects"`: which of the strongest features act on which responses.
#' - `"manhattan"`: the LOD scores of one response or several, with the 5%
#'   genome-wide threshold.
#' - `"qq"`: the marginal p-values against chance, with the inflation factor.
#' - `"locus"`: the LOD around a locus, with its credible set, each response's
#'   interval, and the genes.
#' - `"eqtl"`: markers against genes, with cis effects on the diagonal.
#' - `"steps"`: how each step of a selection shortened the description.
#' - `"founders"`, `"founderScan"`: the founders' effects at a pair's peak, or
#'   along its chromosome.
#' - `"interactions"`: a map of the pairs of loci that interact.
#' - `"levels"`: a pair's effect in each environment, or at each level.
#' - `"chains"`: the likeliest chains from locus to mediator to response.
#' - `"mediators"`: a pair's LOD with each candidate mediator held fixed.
#' - `"effectCurve"`, `"lodOverTime"`: for curves, a pair's effect over time, or
#'   the LOD over genome and time.
#' @param ... `main`, `sub`, `xlab`, `ylab`, `xlim`, `ylim`, `col`, `lwd`,
#'     `lty`, `pch` and `cex`, as in base R. For anything else, add to the
#'     returned object.
#' @param response,feature Which one to draw; by default the strongest, or for
#'     `"qq"` all responses.
#' @param chrom For `"manhattan"`, the one chromosome to draw.
#' @return The `ggplot` object, invisibly. Its `data` has a row for each mark.
#' @seealso [plotTraitByGenotype()]
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     plot(fit)
#'     plot(fit, type = "manhattan", response = c("growth1", "growth6"))
#'     head(plot(fit, type = "locus")$data)
#' }
#' @export
plot.MicResult <- function(x, type = "genome", ..., response = NULL,
                           feature = NULL, chrom = NULL) {
    picture <- .pictures[[match.arg(type, names(.pictures))]]
    options <- list(response = response, feature = feature, chrom = chrom)
    chart <- .callPython("chart",
        picture = picture, state = x@state, options = options
    )
    invisible(.draw(chart, ...))
}

.pictures <- c(
    genome = "genome", effects = "effects", manhattan = "manhattan", qq = "qq",
    locus = "locus", eqtl = "eqtl_map", steps = "description_length",
    founders = "founder_effects", founderScan = "founder_scan",
    interactions = "interaction_map", levels = "level_effects",
    chains = "chains", mediators = "mediator_scan",
    effectCurve = "effect_curve", lodOverTime = "lod_over_time"
)

#' Plot the data behind a pair
#'
#' `plotTraitByGenotype` draws genotypes as groups, each with its mean and two
#' standard errors, and any other feature as a scatter with its line.
#' `plotCurvesByGenotype` draws each genotype's mean curve.
#'
#' @param features,responses,time,environment As for [micSelect()].
#' @param feature,response Their names.
#' @param ... As for [plot.MicResult()].
#' @param other A second marker, each of whose genotypes gets its own colour.
#' @return Invisibly, a data frame of the feature and the response, or of the
#'     mean curves. `ggplot2::last_plot()` is then the picture.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     plotTraitByGenotype(simulatedCross, "growth1", "c2_15", "growth1")
#' }
#' @export
plotTraitByGenotype <- function(features, responses, feature, response, ...,
                                other = NULL) {
    options <- list(feature = feature, response = response, other = other)
    marks <- .drawData("trait_by_genotype", features, responses, options, ...)
    if (!nrow(marks)) {
        return(invisible(marks))
    }
    samples <- marks[!is.na(marks$given), c("given", "y")]
    invisible(stats::setNames(samples, c(feature, response)))
}

#' @rdname plotTraitByGenotype
#' @export
plotCurvesByGenotype <- function(features, responses, feature, response = NULL,
                                 ..., time, environment = NULL) {
    options <- .pythonOptions(list(
        feature = feature, response = response, time = time,
        environment = environment
    ))
    marks <- .drawData("curves_by_genotype", features, responses, options, ...)
    invisible(marks)
}

.drawData <- function(picture, features, responses, options, ...) {
    chart <- .callPython("chart",
        picture = picture, options = options,
        features = .describe(features), responses = .describe(responses)
    )
    .draw(chart, ...)$data
}
