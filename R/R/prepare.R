#' Prepare features or responses
#'
#' The steps of Python's `micbio.pp`. Each takes a matrix or data frame with
#' samples in rows, or a `SummarizedExperiment`, whose first assay it uses.
#'
#' @param x The data.
#' @param minMaf,maxMissing The least minor-allele frequency, and the largest
#'     share of missing calls.
#' @param n The number of columns to keep, of components, or of groups.
#' @param reference Data whose means to cut at; by default `x` itself.
#' @param linkage `"single"`, as in the thesis, `"average"` or `"complete"`.
#' @return
#' - `micFilterFeatures`, `micMostVariable`: `x` with only the kept features.
#' - `micRankNormal`, `micBinarize`: `x` with normal scores, or cut at the mean.
#' - `micNormalizeCounts`: `x` with raw counts as log counts per million.
#' - `micPrincipalComponents`: a matrix of samples by components.
#' - `micResponseGroups`: each response's group, by correlation.
#' - `micClusterResponses`: a matrix of samples by the groups' means.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     micFilterFeatures(simulatedCross, minMaf = 0.45)
#'     head(micPrincipalComponents(simulatedCross, 2))
#' }
#' @name micPrepare
NULL

.isExperiment <- function(x) inherits(x, "SummarizedExperiment")

.prepare <- function(step, x, ..., reference = NULL) {
    .callPython("prepare",
        step = step, data = .describe(x), reference = .describe(reference),
        options = list(...)
    )
}

.keep <- function(x, kept) {
    if (.isExperiment(x)) x[kept, ] else x[, kept, drop = FALSE]
}

.replaceValues <- function(x, values) {
    if (.isExperiment(x)) {
        SummarizedExperiment::assay(x, withDimnames = FALSE) <- t(values)
        return(x)
    }
    if (is.data.frame(x)) {
        x[colnames(values)] <- as.data.frame(values)
        return(x)
    }
    x[] <- values
    x
}

.keptColumns <- function(step, x, ...) {
    kept <- .prepare(step, x, ...)
    # A first column of IDs is not among Python's columns, and stays.
    skipped <- if (.isExperiment(x)) 0L else ncol(x) - kept$width
    .keep(x, c(seq_len(skipped), kept$columns + skipped))
}

#' @rdname micPrepare
#' @export
micFilterFeatures <- function(x, minMaf = 0.05, maxMissing = 0.1) {
    .keptColumns("filter_features", x,
        min_maf = minMaf, max_missing = maxMissing
    )
}

#' @rdname micPrepare
#' @export
micMostVariable <- function(x, n) .keptColumns("most_variable", x, n = n)

#' @rdname micPrepare
#' @export
micRankNormal <- function(x) .replaceValues(x, .prepare("rank_normal", x))

#' @rdname micPrepare
#' @export
micNormalizeCounts <- function(x) {
    .replaceValues(x, .prepare("normalize_counts", x))
}

#' @rdname micPrepare
#' @export
micBinarize <- function(x, reference = NULL) {
    .replaceValues(x, .prepare("binarize", x, reference = reference))
}

#' @rdname micPrepare
#' @export
micPrincipalComponents <- function(x, n = 5) {
    .prepare("principal_components", x, n = n)
}

#' @rdname micPrepare
#' @export
micResponseGroups <- function(x, n = 20, linkage = "single") {
    .prepare("response_groups", x, n_groups = n, linkage = linkage)[, 1L]
}

#' @rdname micPrepare
#' @export
micClusterResponses <- function(x, n = 20, linkage = "single") {
    .prepare("cluster_responses", x, n_groups = n, linkage = linkage)
}

#' Compare methods by prediction
#'
#' Every method gets the same folds, and sees only a fold's training samples.
#'
#' @inheritParams micSelect
#' @param methods Codes; or a named list, each a code or a list of
#'     [micSelect()]'s options. By default `"adaptive"`, with `"partial"` and
#'     `"ric"` if they can model the responses.
#' @param folds The number of folds.
#' @param by `"response"` pools each response's held-out predictions; `"fold"`
#'     averages over the responses within each fold.
#' @param randomState The seed of the folds. By default it is drawn from R's
#'     own generator, so [set.seed()] fixes the folds.
#' @return A data frame with a row for each method and response (or fold):
#'     `r2`, `rmse`, `error` for responses coded 0 and 1, and the model's size.
#'     With `environment` there is a row for each.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     micCrossValidate(simulatedCross, paste0("growth", 1:2), folds = 3)
#' }
#' @export
micCrossValidate <- function(features, responses = NULL, covariates = NULL, ...,
                             methods = NULL,
                             folds = 5, by = "response", randomState = NULL,
                             assay = NULL, positions = NULL, traits = NULL,
                             idColumn = NULL, replicates = "error",
                             samplesIn = NULL, missingCodes = NULL,
                             nJobs = NULL, family = "auto", event = NULL,
                             offset = NULL, environment = NULL, time = NULL) {
    .noMoreArguments(...)
    if (is.null(randomState)) randomState <- sample.int(1e9, 1L)
    options <- mget(.optionNames(micCrossValidate))
    if (is.list(methods)) {
        options$methods <- lapply(methods, function(method) {
            if (is.list(method)) .pythonOptions(method) else method
        })
    }
    .run("cross_validate", features, responses, covariates, assay, options)[[1]]
}
