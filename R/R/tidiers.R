#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' Tidy summaries of a result
#'
#' @param x A result.
#' @param ... Ignored.
#' @return `tidy`: the pairs, with broom's column names `term`, `estimate`,
#'     `std.error`, `statistic`, `p.value` and `q.value`. `glance`: one row that
#'     describes the whole analysis, with whether it `converged` and its
#'     `description_length` in bits.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     tidy(fit)
#'     glance(fit)
#' }
#' @export
tidy.MicResult <- function(x, ...) {
    pairs <- micPairs(x)
    pairs$statistic <- pairs$beta / pairs$se
    broom <- c(
        response = "response", feature = "term", beta = "estimate",
        se = "std.error", statistic = "statistic", p_value = "p.value",
        q_value = "q.value"
    )
    broom <- broom[names(broom) %in% names(pairs)]
    rest <- setdiff(names(pairs), names(broom))
    stats::setNames(pairs[c(names(broom), rest)], c(broom, rest))
}

#' @rdname tidy.MicResult
#' @export
glance.MicResult <- function(x, ...) {
    responses <- micResponses(x)
    average <- function(column) if (is.null(column)) NA_real_ else mean(column)
    overview <- x@state$overview
    data.frame(c(overview[names(overview) != "choices"], list(
        n_responses = nrow(responses),
        n_loci = nrow(micFeatures(x)),
        n_pairs = sum(responses$n_features),
        variance_explained = average(responses$variance_explained),
        heritability = average(responses$heritability)
    )))
}
