# Inputs as plain lists, which the Python module micbio.r.objects reads.

.describe <- function(x, assay = NULL) {
    x <- .asExperiment(x)
    if (is.null(x)) {
        NULL
    } else if (inherits(x, "MultiAssayExperiment")) {
        .describeMultiAssay(x, assay)
    } else if (inherits(x, "SummarizedExperiment")) {
        .describeExperiment(x, assay)
    } else if (inherits(x, "cross")) {
        .describeCross(x)
    } else if (inherits(x, c("cross2", "calc_genoprob"))) {
        .describeSaved(x)
    } else if (is.null(dim(x))) {
        .describeVector(x, assay)
    } else {
        list(kind = "table", value = .plainTable(x))
    }
}

# Each Surv as a column of times and one of events, and which goes with which.
.withoutSurv <- function(responses) {
    if (inherits(responses, "Surv")) {
        columns <- list(time = responses)
        responses <- .frame(columns, nrow(responses), rownames(responses))
    }
    event <- character()
    for (name in if (is.data.frame(responses)) names(responses)) {
        if (inherits(column <- responses[[name]], "Surv")) {
            if (!identical(attr(column, "type"), "right")) {
                .inputError("'", name, "' must be censored on the right only.")
            }
            event[[name]] <- paste0(name, ".event")
            responses[[event[[name]]]] <- unname(unclass(column)[, 2L])
            responses[[name]] <- unname(unclass(column)[, 1L])
        }
    }
    list(responses = responses, event = event)
}

.describeVector <- function(x, assay) {
    if (is.list(x)) {
        if (is.null(names(x)) || anyDuplicated(names(x))) {
            .inputError("Each block in a list needs a name of its own.")
        }
        return(list(kind = "blocks", value = lapply(x, .describe, assay)))
    }
    if (is.character(x) && is.null(names(x))) {
        return(list(kind = "names", value = x))
    }
    if (!is.atomic(x)) {
        .inputError("micbio cannot use an object of class ", class(x)[1L], ".")
    }
    column <- .frame(list(value = .plainColumn(x)), length(x), names(x))
    list(kind = "table", value = column)
}

# A data frame made without checks: Python reports duplicate IDs, by name.
.frame <- function(columns, n, ids = NULL) {
    attributes(columns) <- list(
        names = as.character(names(columns)), class = "data.frame",
        row.names = if (is.null(ids)) seq_len(n) else as.character(ids)
    )
    columns
}

.plainColumn <- function(x) {
    if (is.factor(x)) {
        return(unname(x))
    }
    if (inherits(x, "Rle")) {
        return(as.vector(x))
    }
    if (is.numeric(x) && !inherits(x, "integer64") || is.logical(x)) {
        as.vector(x)
    } else {
        unname(as.character(x))
    }
}

# `lenient` leaves out nested columns, which annotation tables often have.
.plainFrame <- function(x, lenient = FALSE) {
    columns <- as.list(x)
    flat <- vapply(columns, function(column) {
        (is.atomic(column) || inherits(column, "Rle")) && NCOL(column) == 1L
    }, logical(1))
    if (!lenient && !all(flat)) {
        .inputError("The column '", names(x)[!flat][1L], "' is not a vector.")
    }
    named <- !is.data.frame(x) || .row_names_info(x) > 0L
    .frame(lapply(columns[flat], .plainColumn), nrow(x), if (named) rownames(x))
}

.plainTable <- function(x) {
    if (is.data.frame(x) || inherits(x, "DataFrame")) {
        frame <- .plainFrame(x)
        # A wide numeric table crosses much faster as one matrix.
        wide <- ncol(x) > 200L && all(vapply(frame, is.numeric, logical(1)))
        return(if (wide) as.matrix(frame) else frame)
    }
    if (inherits(x, "sparseMatrix")) {
        x <- as(as(as(x, "dMatrix"), "generalMatrix"), "CsparseMatrix")
        return(list(
            x = x@x, i = x@i, p = x@p, dim = dim(x),
            rownames = rownames(x), colnames = colnames(x)
        ))
    }
    if (length(dim(x)) != 2L) {
        .inputError("An array must have two dimensions, samples by columns.")
    }
    x <- unclass(as.matrix(x))
    if (!is.null(names(dimnames(x)))) dimnames(x) <- unname(dimnames(x))
    x
}

.describeCross <- function(x) {
    data <- lapply(x$geno, `[[`, "data")
    maps <- lapply(x$geno, function(chromosome) rbind(chromosome$map)[1L, ])
    list(
        kind = "cross",
        type = class(x),
        genotypes = do.call(cbind, unname(data)),
        chrom = rep(names(data), vapply(data, ncol, integer(1))),
        pos = unlist(maps, use.names = FALSE),
        pheno = .plainFrame(x$pheno),
        scheme = attr(x, "scheme"),
        alleles = attr(x, "alleles"),
        x_chr = names(Filter(function(one) inherits(one, "X"), x$geno))
    )
}

# R/qtl2's objects go as files, so that one reader serves both forms.
.describeSaved <- function(x) {
    path <- file.path(tempdir(), paste0("micbio-", class(x)[1L], ".rds"))
    saveRDS(x, path, compress = FALSE, version = 2L)
    list(kind = "saved", path = path)
}

.describePositions <- function(x) {
    if (inherits(x, c("GRanges", "GRangesList"))) {
        .describeRanges(x)
    } else if (!is.null(dim(x))) {
        .plainFrame(as.data.frame(x))
    } else if (is.list(x)) {
        lapply(unname(x), .describePositions)
    } else {
        unname(x)
    }
}
