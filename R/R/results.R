#' Results of micSelect and micScan
#'
#' Results are plain R data: they survive [saveRDS()], and their tables need no
#' Python.
#'
#' @param x,object A result.
#' @param row.names,optional,... Ignored.
#' @return
#' - `as.data.frame` and `micPairs`: a row for each reported pair, with `beta`
#'   in the input's units, its `probability`, and its own interval.
#' - `micFeatures`, `micResponses`: a row for each reported feature, strongest
#'   first, or for each response.
#' - `credibleSets`: the features that could be each chosen one's cause.
#' - `micCandidates`: the genes in each locus's interval, likeliest first.
#' - `micSignals`: the cis scan's independent signals for each gene.
#' - `micChains`: the mediators of each locus and response, from [micMediate()].
#' - `micMediatorScans`: each pair's LOD before and after each candidate.
#' - `micPrograms`, `micBackgrounds`: the groups of co-varying transcripts that
#'   a response follows, and the share that each block explains.
#' - `micInteractions`, `micLevelEffects`: effects that depend on another locus,
#'   a covariate or the environment, and the effect at each level.
#' - `micFounderEffects`, `micGroupEffects`: a row for each pair and founder, or
#'   member of a group.
#' - `micEffectCurves`: each pair's effect over time, with its standard error.
#' - `micChoices`: what each `"auto"` chose, and why, in words.
#' - `micSteps`: the search's moves, with the bits that each saved.
#' - `micNotes`: what was dropped, imputed or recoded.
#' - `micPermutations`: what each shuffle of the samples gave.
#' - `micSettings`: a list of the options in force.
#' - `summary`: a list of `text`, `features` and `pairs` that prints in full.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     summary(fit)
#'     credibleSets(fit)
#' }
#' @aliases MicSelection-class MicScan-class
#' @exportClass MicResult MicSelection MicScan
#' @name MicResult-class
NULL

setClass("MicResult", representation(
    "VIRTUAL",
    text = "character", settings = "list", state = "list"
))
setClass("MicSelection", contains = "MicResult")
setClass("MicScan", contains = "MicResult")

.newResult <- function(described, assay = NULL) {
    # predict() takes the same assay of its new data, unless told otherwise.
    if (!is.null(assay)) described$settings$layer <- assay
    new(if (described$kind == "selection") "MicSelection" else "MicScan",
        text = described$text,
        settings = described$settings,
        state = described$state
    )
}

.checkResult <- function(x) {
    if (!is(x, "MicResult")) {
        .inputError("This needs a result of micSelect or micScan.")
    }
}

.table <- function(x, name) {
    .checkResult(x)
    columns <- lapply(x@state$tables[[name]], function(column) {
        if (is.factor(column)) {
            return(as.character(column))
        }
        if (anyNA(column)) replace(column, is.na(column), NA) else column
    })
    list2DF(columns)
}

#' @rdname MicResult-class
#' @export
micPairs <- function(x) .table(x, "pairs")

#' @rdname MicResult-class
#' @export
micFeatures <- function(x) .table(x, "features")

#' @rdname MicResult-class
#' @export
micResponses <- function(x) .table(x, "responses")

#' @rdname MicResult-class
#' @export
credibleSets <- function(x) .table(x, "credible_sets")

#' @rdname MicResult-class
#' @export
micCandidates <- function(x) .table(x, "candidates")

#' @rdname MicResult-class
#' @export
micSignals <- function(x) .table(x, "signals")

#' @rdname MicResult-class
#' @export
micChains <- function(x) .table(x, "chains")

#' @rdname MicResult-class
#' @export
micMediatorScans <- function(x) .table(x, "mediator_scans")

#' @rdname MicResult-class
#' @export
micPrograms <- function(x) .table(x, "programs")

#' @rdname MicResult-class
#' @export
micBackgrounds <- function(x) .table(x, "backgrounds")

#' @rdname MicResult-class
#' @export
micInteractions <- function(x) .table(x, "interactions")

#' @rdname MicResult-class
#' @export
micLevelEffects <- function(x) .table(x, "level_effects")

#' @rdname MicResult-class
#' @export
micEffectCurves <- function(x) .table(x, "effect_curves")

#' @rdname MicResult-class
#' @export
micFounderEffects <- function(x) .table(x, "founder_effects")

#' @rdname MicResult-class
#' @export
micGroupEffects <- function(x) .table(x, "group_effects")

#' @rdname MicResult-class
#' @export
micChoices <- function(x) {
    .checkResult(x)
    choices <- c(character(), unlist(x@state$overview$choices))
    stats::setNames(choices, .camelCase(names(choices)))
}

.camelCase <- function(names) gsub("_(.)", "\\U\\1", names, perl = TRUE)

#' @rdname MicResult-class
#' @export
micSteps <- function(x) .table(x, "steps")

#' @rdname MicResult-class
#' @export
micNotes <- function(x) .table(x, "notes")

#' @rdname MicResult-class
#' @export
micPermutations <- function(x) .table(x, "permutations")

#' @rdname MicResult-class
#' @export
micSettings <- function(x) {
    .checkResult(x)
    stats::setNames(x@settings, .camelCase(names(x@settings)))
}

#' @rdname MicResult-class
#' @export
setMethod("show", "MicResult", function(object) writeLines(object@text))

#' @rdname MicResult-class
#' @method as.data.frame MicResult
#' @export
as.data.frame.MicResult <- function(x,
                                    row.names = NULL, # nolint: base's name
                                    optional = FALSE, ...) {
    micPairs(x)
}

#' @rdname MicResult-class
#' @export
summary.MicResult <- function(object, ...) {
    pairs <- micPairs(object)
    structure(class = "MicSummary", list(
        text = object@text,
        features = micFeatures(object),
        pairs = pairs[order(-pairs$bits), ]
    ))
}

#' @rdname MicResult-class
#' @export
print.MicSummary <- function(x, ...) {
    writeLines(x$text)
    if (nrow(x$pairs)) {
        writeLines(c("", "The strongest pairs:"))
        print(utils::head(x$pairs, 10L), digits = 3L, row.names = FALSE)
    }
    invisible(x)
}

#' One cause or two
#'
#' Two responses may have loci close together. This says how likely it is that
#' one cause acts on both, rather than two linked ones.
#'
#' @param x A result of [micSelect()], or of [micScan()] with its default
#'     method.
#' @param a,b The names of two responses.
#' @return A data frame with a row for each two nearby loci: `feature` (of `a`),
#'     `other` (of `b`), and the `probability` that they are one cause.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     sameCause(fit, "growth1", "growth2")
#' }
#' @export
sameCause <- function(x, a, b) {
    .checkResult(x)
    for (name in list(a, b)) {
        if (!is.character(name) || length(name) != 1L || is.na(name)) {
            .inputError("a and b must each be the name of one response.")
        }
    }
    .callPython("same_cause", state = x@state, a = a, b = b)
}

#' A response's LOD curve
#'
#' @param fitted A result.
#' @param response The response's name.
#' @param ... Must be empty.
#' @return A data frame with a row for each `feature`, its place and its `lod`.
#'     Of very many features, a result keeps a sample and those that it reports.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     head(profile(micScan(simulatedCross, "growth1"), "growth1"))
#' }
#' @importFrom stats profile
#' @export
profile.MicResult <- function(fitted, response, ...) {
    .noMoreArguments(...)
    .callPython("profile", state = fitted@state, response = response)
}

#' Coefficients and predictions
#'
#' @param object A result of [micSelect()]; for `coef`, also of [micScan()].
#' @param type `"estimate"` gives the reported pairs' `beta`. `"prediction"`
#'     gives what `predict` uses, which under the adaptive code is shrunk and
#'     averaged over linked features.
#' @param newdata Features in any form that [micSelect()] takes. They are
#'     matched by name.
#' @param covariates Needed if the model has any, unless they are in the
#'     `colData` of `newdata`.
#' @param environment For a model of several environments, those to predict in,
#'     or `"all"`. By default a trial's mean over them is predicted.
#' @param ... Must be empty.
#' @inheritParams micSelect
#' @return `coef`: a matrix of features by responses. `predict`: a matrix of
#'     samples by responses, with probabilities for binomial ones.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross[, 1:70], paste0("growth", 1:6))
#'     coef(fit)
#'     predict(fit, simulatedCross[, 71:80])
#' }
#' @export
coef.MicResult <- function(object, type = c("estimate", "prediction"), ...) {
    .noMoreArguments(...)
    if (match.arg(type) == "prediction") {
        return(.callPython("coefficients", state = object@state))
    }
    pairs <- object@state$tables$pairs
    beta <- matrix(0, nlevels(pairs$feature), nlevels(pairs$response),
        dimnames = list(levels(pairs$feature), levels(pairs$response))
    )
    beta[cbind(pairs$feature, pairs$response)] <- pairs$beta
    beta
}

#' @rdname coef.MicResult
#' @export
predict.MicResult <- function(object, newdata, covariates = NULL, ...,
                              assay = micSettings(object)$layer,
                              samplesIn = NULL, missingCodes = NULL,
                              idColumn = NULL, environment = NULL) {
    .noMoreArguments(...)
    if (missing(newdata)) {
        .inputError("predict needs newdata: a result does not keep its data.")
    }
    if (!is.null(object@settings$design)) {
        covariates <- .expandFormula(
            object@settings$design, list(covariates, newdata), idColumn
        )$covariates
    }
    .callPython("predict",
        state = object@state,
        features = .describe(newdata, assay),
        covariates = .describe(covariates),
        options = .pythonOptions(list(
            samplesIn = samplesIn, missingCodes = missingCodes,
            idColumn = idColumn, layer = if (is.character(newdata)) assay,
            environment = environment
        ))
    )
}

#' Save, read and report a result
#'
#' `saveMic` and `readMic` use the h5ad format that micbio's Python package and
#' command line use. `micReport` writes one self-contained web page.
#'
#' @param x A result.
#' @param path The file.
#' @return `readMic`: the result. The others: `path`, invisibly.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     path <- tempfile(fileext = ".h5ad")
#'     saveMic(micSelect(simulatedCross, "growth1"), path)
#'     readMic(path)
#' }
#' @export
saveMic <- function(x, path) .writeResult("save", x, path)

#' @rdname saveMic
#' @export
readMic <- function(path) .newResult(.callPython("load", path = path))

#' @rdname saveMic
#' @export
micReport <- function(x, path) .writeResult("report", x, path)

.writeResult <- function(command, x, path) {
    .checkResult(x)
    .callPython(command, state = x@state, path = path)
    invisible(path)
}
