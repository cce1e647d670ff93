# Options as Python takes them: in snake case, and with tables described.
.pythonOptions <- function(options) {
    for (name in intersect(c("positions", "genes"), names(options))) {
        options[name] <- list(.describePositions(options[[name]]))
    }
    if (!is.null(dim(options$kinship))) {
        options$kinship <- .describe(options$kinship)
    }
    if (!is.null(names(options$groups)) && is.null(dim(options$groups))) {
        groups <- unlist(options$groups)
        options$groups <- data.frame(names(groups), as.character(groups))
    } else if (!is.null(dim(options$groups))) {
        options$groups <- .plainFrame(as.data.frame(options$groups))
    }
    numbers <- names(Filter(is.numeric, options))
    values <- intersect(c("offset", "weights"), numbers)
    options[values] <- lapply(options[values], .describe)
    if (is.list(options$time)) options$time <- lapply(options$time, as.list)
    named <- c("family", "event", "offset", "time", "weights")
    for (name in c("samplesIn", "missingCodes", named)) {
        if (!is.null(names(options[[name]]))) {
            options[[name]] <- as.list(options[[name]])
        }
    }
    names(options) <- tolower(gsub("([A-Z])", "_\\1", names(options)))
    options
}

# Returns Python's answer, and the design of a formula if there was one.
.run <- function(command, features, responses, covariates, assay, options,
                 mediators = NULL) {
    if (is.character(features)) options$layer <- assay
    features <- .asExperiment(features)
    if (inherits(features, "SummarizedExperiment")) {
        own <- S4Vectors::metadata(features)
        if ("genes" %in% names(options) && is.null(options$genes)) {
            options$genes <- own$genes
        }
    }
    expanded <- NULL
    if (inherits(covariates, "formula")) {
        expanded <- .expandFormula(
            covariates, list(responses, features), options$idColumn
        )
        covariates <- expanded$covariates
        responses <- .withoutVariables(responses, features, expanded$variables)
    }
    .checkDates(covariates, list(responses, features))
    censored <- .withoutSurv(responses)
    if (length(censored$event)) {
        responses <- censored$responses
        options$event <- c(options$event, censored$event)
    }
    described <- .withOwnExperiment(.describe(features, assay), responses)
    answer <- .callPython(command,
        features = described$features, responses = described$responses,
        covariates = .describe(covariates),
        mediators = .describe(mediators),
        options = .pythonOptions(options)
    )
    list(answer, expanded$design)
}

.analyse <- function(command, features, responses, covariates, assay, options,
                     mediators = NULL) {
    outcome <- .run(
        command, features, responses, covariates, assay, options, mediators
    )
    result <- .newResult(outcome[[1L]], assay)
    result@settings$design <- outcome[[2L]]
    result
}

.noMoreArguments <- function(...) {
    if (...length()) {
        .inputError(
            "Unknown or unnamed options: ", toString(...names()),
            ". Options are named, in camelCase."
        )
    }
}

.optionNames <- function(fun) {
    inputs <- c(
        "features", "mediators", "responses", "covariates", "...", "assay"
    )
    setdiff(names(formals(fun)), inputs)
}

#' Choose a sparse model of many responses at once
#'
#' Selects which features act on which responses by minimum description length.
#' A feature that acts on several responses is paid for once, so evidence is
#' shared across them, and there is no penalty to tune.
#'
#' Samples are matched by name. A missing response drops that sample for that
#' response alone. A missing call gets its expected value: from the flanking
#' markers in a cross with a map, and otherwise from any linked markers or the
#' feature's mean.
#'
#' @param features A matrix, data frame or `Matrix` with samples in rows; a
#'     `SummarizedExperiment`, `ExpressionSet` or `MultiAssayExperiment`, with
#'     samples in columns;
#'     an R/qtl `cross`; R/qtl2's `cross2` or `calc_genoprob`; the
#'     path of a file; or a named list of blocks.
#' @param responses,covariates A vector, any of those tables, a path, or names
#'     of `colData` or phenotype columns. The responses may name one experiment
#'     of a `MultiAssayExperiment`. A `cross` brings its own responses.
#'     Covariates may also name columns of the responses, or be a formula such
#'     as `~ sex + poly(age, 2)`.
#' @param ... Must be empty: options are named in full.
#' @param code `"adaptive"`, or one of the thesis's: `"partial"`, `"full"`,
#'     `"ric"`, `"aic"`, `"bic"`.
#' @param family `"gaussian"`, `"binomial"`, `"ordinal"` or `"count"`, or a
#'     vector of these named by response. `"auto"` is binomial for two values,
#'     ordinal for an ordered factor, and count for whole numbers that have an
#'     `offset`.
#' @param scale `"auto"` searches a skewed or heavy-tailed response as normal
#'     scores; or `"none"`. Effects stay in the response's own units.
#' @param event For censored times, the columns that say whether each event was
#'     seen, named by the columns of the times: `c(days = "died")`. A `Surv`
#'     object, alone or as a column of the responses, needs none.
#' @param offset For counts, each sample's exposure or depth, not its logarithm:
#'     a column's name, or the values.
#' @param time For curves, the column of a long table that holds the time or
#'     dose; or the times, named by the columns of a wide table. A curve is then
#'     one response.
#' @param weights Each value's precision, from a first-stage analysis: a
#'     column's name, or the values.
#' @param coefficientBits The cost of a coefficient; by default the code's own.
#' @param covariance For `"partial"` and `"full"`: `"diagonal"`, `"full"`,
#'     `"ledoit-wolf"`, `"schafer-strimmer"`, or the weight of the diagonal.
#' @param prefilter For `"partial"` and `"full"`: search only this many
#'     features at each step.
#' @param kinship `"auto"` models relatedness where the features are markers and
#'     the data call for it, `"markers"` always and `"none"` never. Or your own
#'     matrix with the IDs as dimnames, or a file from GEMMA, PLINK or GCTA.
#' @param hiddenFactors The factors that describe the noise which responses
#'     share: `"auto"`, or their number.
#' @param dominance `"auto"` lets a marker with heterozygotes act other than
#'     additively, where that pays; `"none"` keeps every effect additive.
#' @param groups Features that enter together as one term: a vector of groups
#'     named by feature, a data frame or file of the two, or a `rowData` column.
#' @param background `"auto"` tests each measured feature beyond what its whole
#'     block shares with the responses, where the data call for it;
#'     `"features"` always and `"none"` never.
#' @param interactions `"auto"` tests the products of the chosen loci,
#'     `"genome"` those of all pairs on a thinned map, and `"none"` no products.
#' @param interactWith Covariates with which a feature's effect may differ.
#' @param environment For a long table of responses, the column that names each
#'     row's environment.
#' @param categorical The covariates that are classes, whatever they look like.
#' @param mapUnit The unit of the first table of `positions`: `"bp"`, `"kb"`,
#'     `"Mb"` or `"cM"`.
#' @param traits Which columns of the responses to analyse; by default all but
#'     the IDs and the covariates.
#' @param idColumn The column that holds the sample IDs; by default the one that
#'     matches the other inputs.
#' @param replicates What to do with an ID that repeats among the responses:
#'     `"error"`, `"mean"`, `"median"` or `"first"`.
#' @param genes A `GRanges`, a data frame, or a GFF3, GTF or BED file, from
#'     which each locus gets its [micCandidates()].
#' @param permutations Run again on this many shuffles of the samples, to see
#'     what chance alone gives.
#' @param randomState The seed of those shuffles.
#' @param assay The assay to use, by name or number; by default the first. For
#'     a `MultiAssayExperiment`, a vector named by experiment. For a file, the
#'     AnnData layer.
#' @param positions A data frame, `GRanges` or file, or a list of them, with
#'     the positions of features and responses. Those in `rowData` or
#'     `rowRanges` are used without it.
#' @param cisWindow A pair is cis if the feature lies this near the gene.
#'     `"auto"` is a fiftieth of the longest chromosome, from 10 kb to 1 Mb.
#' @param samplesIn `"rows"` or `"columns"`, for files whose IDs do not tell.
#' @param missingCodes Numbers or words that mean missing among the features, or
#'     a list by role: `features`, `responses`, `covariates`. By default -9, -1,
#'     5 and 9 are recognised among genotypes; `numeric()` turns that off.
#' @param nJobs The number of threads; by default one for each core.
#' @param blockSize Features in a block. It affects speed and memory only.
#' @param progress Whether to show a progress bar on long work.
#' @return A [MicSelection-class] object.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     traits <- paste0("growth", 1:6)
#'     fit <- micSelect(simulatedCross, traits, covariates = "batch")
#'     fit
#' }
#' @aliases NULL micSelect micSelect,ANY-method micSelect,matrix-method
#'     micSelect,data.frame-method micSelect,Matrix-method
#'     micSelect,SummarizedExperiment-method
#'     micSelect,MultiAssayExperiment-method micSelect,cross-method
#' @usage micSelect(features, responses = NULL, covariates = NULL, ...,
#'     code = "adaptive", family = "auto", coefficientBits = NULL,
#'     covariance = "diagonal", prefilter = NULL, permutations = 0,
#'     randomState = 0, assay = NULL, positions = NULL, cisWindow = "auto",
#'     samplesIn = NULL, missingCodes = NULL, nJobs = NULL, blockSize = NULL,
#'     progress = FALSE, kinship = "auto", hiddenFactors = "auto",
#'     genes = NULL, traits = NULL, idColumn = NULL,
#'     replicates = "error",
#'     dominance = "auto", groups = NULL, background = "auto",
#'     interactions = "auto", interactWith = NULL,
#'     environment = NULL, categorical = NULL, mapUnit = NULL,
#'     scale = "auto", event = NULL, offset = NULL, time = NULL, weights = NULL)
#' @name micSelect
#' @exportMethod micSelect
#' @export micSelect
.select <- function(features, responses = NULL, covariates = NULL, ...,
                    code = "adaptive", family = "auto", coefficientBits = NULL,
                    covariance = "diagonal", prefilter = NULL,
                    permutations = 0, randomState = 0, assay = NULL,
                    positions = NULL, cisWindow = "auto", samplesIn = NULL,
                    missingCodes = NULL, nJobs = NULL, blockSize = NULL,
                    progress = FALSE, kinship = "auto",
                    hiddenFactors = "auto",
                    genes = NULL, traits = NULL, idColumn = NULL,
                    replicates = "error",
                    dominance = "auto", groups = NULL, background = "auto",
                    interactions = "auto", interactWith = NULL,
                    environment = NULL, categorical = NULL, mapUnit = NULL,
                    scale = "auto", event = NULL, offset = NULL, time = NULL,
                    weights = NULL) {
    .noMoreArguments(...)
    options <- mget(.optionNames(.select))
    fit <- .analyse("select", features, responses, covariates, assay, options)
    attr(fit, "call") <- match.call()
    fit
}

#' Test every pair of a feature and a response
#'
#' By default `alpha` is the false-discovery rate of the reported pairs, one for
#' each locus and response.
#'
#' @inheritParams micSelect
#' @param method `"calibrated"`; `"cis"`, which tests each gene against the
#'     features in its window; the thesis's `"bh-mic"` or `"bonferroni-mic"`;
#'     or t-tests adjusted within each response by `"bonferroni"`, `"bh"`,
#'     `"holm"`, `"hochberg"`, `"hommel"` or `"by"`, or over all pairs with
#'     `-matrix` added and by `"storey-matrix"`.
#' @param alpha The false-discovery or family-wise error rate.
#' @param code For the thesis's two methods: `"partial"`, `"full"` or `"ric"`.
#' @param engine Who adjusts p-values: `"r"` or `"auto"` for [stats::p.adjust],
#'     or `"builtin"`.
#' @return A [MicScan-class] object.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     hits <- micScan(simulatedCross, paste0("growth", 1:6), alpha = 0.05)
#'     as.data.frame(hits)
#' }
#' @aliases NULL micScan micScan,ANY-method micScan,matrix-method
#'     micScan,data.frame-method
#'     micScan,Matrix-method micScan,SummarizedExperiment-method
#'     micScan,MultiAssayExperiment-method micScan,cross-method
#' @usage micScan(features, responses = NULL, covariates = NULL, ...,
#'     method = "calibrated", alpha = 0.05, code = NULL,
#'     coefficientBits = NULL, engine = "auto", permutations = 0,
#'     randomState = 0, assay = NULL, positions = NULL, cisWindow = "auto",
#'     samplesIn = NULL, missingCodes = NULL, nJobs = NULL, blockSize = NULL,
#'     progress = FALSE, kinship = "auto", hiddenFactors = "auto",
#'     genes = NULL, traits = NULL, idColumn = NULL,
#'     replicates = "error",
#'     dominance = "auto", groups = NULL, background = "auto",
#'     interactions = "auto", interactWith = NULL,
#'     environment = NULL, categorical = NULL, mapUnit = NULL,
#'     family = "auto", scale = "auto", event = NULL, offset = NULL,
#'     time = NULL, weights = NULL)
#' @name micScan
#' @exportMethod micScan
#' @export micScan
.scan <- function(features, responses = NULL, covariates = NULL, ...,
                  method = "calibrated", alpha = 0.05, code = NULL,
                  coefficientBits = NULL, engine = "auto", permutations = 0,
                  randomState = 0, assay = NULL, positions = NULL,
                  cisWindow = "auto", samplesIn = NULL, missingCodes = NULL,
                  nJobs = NULL, blockSize = NULL, progress = FALSE,
                  kinship = "auto", hiddenFactors = "auto",
                  genes = NULL, traits = NULL, idColumn = NULL,
                  replicates = "error",
                  dominance = "auto", groups = NULL, background = "auto",
                  interactions = "auto", interactWith = NULL,
                  environment = NULL, categorical = NULL, mapUnit = NULL,
                  family = "auto", scale = "auto", event = NULL,
                  offset = NULL, time = NULL, weights = NULL) {
    .noMoreArguments(...)
    options <- mget(.optionNames(.scan))
    .analyse("scan", features, responses, covariates, assay, options)
}

# One function serves every class, since .describe() tells them apart. The
# generic takes its arguments, so that editors can complete the options.
.defineGeneric <- function(name, fun, where) {
    generic <- fun
    body(generic) <- call("standardGeneric", name)
    suppressMessages(
        setGeneric(name, generic, signature = "features", where = where)
    )
    classes <- c(
        "ANY", "matrix", "data.frame", "Matrix", "SummarizedExperiment",
        "MultiAssayExperiment", "cross"
    )
    # A method for a class that is not loaded yet is announced, harmlessly.
    for (class in classes) {
        suppressMessages(setMethod(name, class, fun, where = where))
    }
}

setOldClass("cross")
.defineGeneric("micSelect", .select, environment())
.defineGeneric("micScan", .scan, environment())
