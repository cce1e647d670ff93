# Bioconductor's containers, to and from the plain lists that Python reads.

.asExperiment <- function(x) {
    if (!inherits(x, "ExpressionSet")) {
        return(x)
    }
    loadNamespace("SummarizedExperiment")
    as(x, "SummarizedExperiment")
}

# Responses that name one of the described blocks take it from the features.
.withOwnExperiment <- function(features, responses) {
    own <- identical(features$kind, "blocks") && is.character(responses) &&
        length(responses) == 1L && responses %in% names(features$value)
    if (!own) {
        return(list(features = features, responses = .describe(responses)))
    }
    block <- features$value[[responses]]
    features$value[[responses]] <- NULL
    list(features = features, responses = block)
}

.annotations <- function(x) {
    rows <- .plainFrame(SummarizedExperiment::rowData(x), lenient = TRUE)
    ranges <- SummarizedExperiment::rowRanges(x)
    if (!is.null(ranges) && is.null(rows[["chrom"]])) {
        placed <- if (inherits(ranges, "GRangesList")) lengths(ranges) > 0L
        if (is.null(placed)) placed <- rep(TRUE, length(ranges))
        at <- ifelse(placed, cumsum(placed), NA_integer_)
        ranges <- .spans(ranges)
        if (any(placed)) {
            rows$chrom <- as.character(GenomicRanges::seqnames(ranges))[at]
            rows$pos <- GenomicRanges::start(ranges)[at]
            rows$end <- GenomicRanges::end(ranges)[at]
        }
    }
    list(
        obs = .plainFrame(SummarizedExperiment::colData(x), lenient = TRUE),
        var = rows,
        obsm = lapply(S4Vectors::metadata(x)$obsm, .plainTable),
        positions = .describePositions(S4Vectors::metadata(x)$positions)
    )
}

.describeExperiment <- function(x, assay) {
    available <- SummarizedExperiment::assayNames(x)
    count <- length(SummarizedExperiment::assays(x))
    assay <- if (is.null(assay)) 1L else assay
    if (length(assay) != 1L || !assay %in% c(available, seq_len(count))) {
        .inputError(
            "There is no assay '", toString(assay), "'; the assays are: ",
            toString(available), "."
        )
    }
    values <- SummarizedExperiment::assay(x, assay)
    if (is.data.frame(values)) values <- as.matrix(values)
    c(list(kind = "experiment", value = .plainTable(values)), .annotations(x))
}

.describeAssays <- function(x) {
    assays <- lapply(SummarizedExperiment::assays(x), .plainTable)
    if (is.null(names(assays))) {
        names(assays) <- paste0("assay", seq_along(assays))
    }
    c(list(assays = assays), .annotations(x))
}

# `assay` may name an assay for each experiment, as c(transcripts = "logcpm").
.describeMultiAssay <- function(x, assay) {
    map <- MultiAssayExperiment::sampleMap(x)
    experiments <- as.list(MultiAssayExperiment::experiments(x))
    if (length(assay) && !all(names(assay) %in% names(experiments))) {
        .inputError("The names of assay must be among: ", toString(names(x)))
    }
    blocks <- Map(function(experiment, name) {
        if (!inherits(experiment, "SummarizedExperiment")) {
            experiment <- SummarizedExperiment::SummarizedExperiment(
                list(SummarizedExperiment::assay(experiment))
            )
        }
        mine <- map[map$assay == name, ]
        colnames(experiment) <-
            mine$primary[match(colnames(experiment), mine$colname)]
        .describeExperiment(
            experiment,
            if (is.null(names(assay))) assay else as.list(assay)[[name]]
        )
    }, experiments, names(experiments))
    obs <- .plainFrame(SummarizedExperiment::colData(x), lenient = TRUE)
    list(kind = "blocks", value = blocks, obs = obs)
}

.newExperiment <- function(described) {
    restore <- function(x) {
        if (!is.null(dim(x))) {
            return(x)
        }
        Matrix::sparseMatrix(
            i = x$i, p = x$p, x = x$x, dims = x$dim, index1 = FALSE
        )
    }
    annotation <- function(x) {
        S4Vectors::DataFrame(x, row.names = rownames(x), check.names = FALSE)
    }
    obsm <- lapply(described$obsm, restore)
    SummarizedExperiment::SummarizedExperiment(
        lapply(described$assays, restore),
        rowData = annotation(described$var),
        colData = annotation(described$obs),
        metadata = c(
            if (length(obsm)) list(obsm = obsm), as.list(described$uns)
        )
    )
}
