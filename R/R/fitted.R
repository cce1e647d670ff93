#' Fitted values, residuals and confidence intervals
#'
#' A result does not keep its data. As [stats::update()] does, these methods
#' evaluate the inputs of the original call again, in the caller's frame.
#'
#' @param object,x A result of [micSelect()]; for `confint`, also of
#'     [micScan()].
#' @param parm The features whose pairs are wanted; by default all.
#' @param level The coverage.
#' @param ... Must be empty.
#' @return `fitted`, `residuals`: a matrix of samples by responses. Ordinal and
#'     censored responses, and counts with an offset, have no residuals.
#'     `augment`: a data frame with a row for each sample and response.
#'     `confint`: a matrix with a row for each pair, as `feature:response`. Like
#'     the p-values, these intervals ignore that the pair was selected.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     head(augment(fit))
#'     confint(fit)
#' }
#' @importFrom stats confint fitted residuals
#' @export
fitted.MicResult <- function(object, ...) {
    .noMoreArguments(...)
    .onOwnData(object, parent.frame())$fitted
}

#' @rdname fitted.MicResult
#' @export
residuals.MicResult <- function(object, ...) {
    .noMoreArguments(...)
    .onOwnData(object, parent.frame())$residuals
}

#' @importFrom generics augment
#' @export
generics::augment

#' @rdname fitted.MicResult
#' @export
augment.MicResult <- function(x, ...) {
    .noMoreArguments(...)
    own <- .onOwnData(x, parent.frame())
    samples <- .or(rownames(own$fitted), seq_len(nrow(own$fitted)))
    data.frame(
        sample = samples[row(own$fitted)],
        response = colnames(own$fitted)[col(own$fitted)],
        observed = c(own$observed), .fitted = c(own$fitted),
        .resid = c(own$residuals)
    )
}

.onOwnData <- function(object, frame) {
    if (is.null(call <- attr(object, "call"))) {
        .inputError(
            "This needs a result of micSelect that was not read from a file. ",
            "Use predict with the data."
        )
    }
    used <- c(
        "features", "responses", "covariates", "assay", "traits", "idColumn",
        "replicates", "samplesIn", "missingCodes", "family", "event", "offset",
        "weights", "time", "environment"
    )
    given <- lapply(as.list(call)[intersect(used, names(call))], eval, frame)
    options <- given[setdiff(names(given), used[1:4])]
    options$state <- object@state
    .run(
        "fitted", given[["features"]], given[["responses"]],
        given[["covariates"]], given[["assay"]], options
    )[[1L]]
}

#' @rdname fitted.MicResult
#' @export
confint.MicResult <- function(object, parm, level = 0.95, ...) {
    .noMoreArguments(...)
    pairs <- micPairs(object)
    if (!missing(parm)) pairs <- pairs[pairs$feature %in% parm, ]
    responses <- micResponses(object)
    own <- responses[match(pairs$response, responses$response), ]
    dof <- ifelse(
        own$family == "gaussian", own$n_samples - own$n_features - 1, Inf
    )
    tails <- c(1 - level, 1 + level) / 2
    reach <- pairs$se * stats::qt(tails[2L], dof)
    matrix(c(pairs$beta - reach, pairs$beta + reach),
        ncol = 2L, dimnames = list(
            paste(pairs$feature, pairs$response, sep = ":"),
            paste(format(100 * tails, trim = TRUE), "%")
        )
    )
}
