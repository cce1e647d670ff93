#' Loci as genomic ranges
#'
#' @param x A result whose features have positions in base pairs.
#' @return A `GRanges` with a range for each reported feature that has a
#'     position: the interval of its cause, or else the position itself. The
#'     columns of [micFeatures()] are its metadata.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     micLoci(micSelect(simulatedCross, paste0("growth", 1:6)))
#' }
#' @export
micLoci <- function(x) {
    features <- micFeatures(x)
    if (is.null(features$pos) || "cM" %in% .table(x, "chromosomes")$unit) {
        .inputError("Ranges need positions in base pairs; give `positions`.")
    }
    features <- features[!is.na(features$pos) & !is.na(features$chrom), ]
    orPosition <- function(column) {
        if (is.null(column)) column <- features$pos
        ifelse(is.na(column), features$pos, column)
    }
    ranges <- IRanges::IRanges(
        pmax(orPosition(features$interval_start), 1),
        pmax(orPosition(features$interval_end), 1),
        names = features$feature
    )
    loci <- GenomicRanges::GRanges(features$chrom, ranges)
    placed <- c("chrom", "interval_start", "interval_end")
    S4Vectors::mcols(loci) <- features[setdiff(names(features), placed)]
    loci
}

# A gene's place is the span of its exons on the first of their chromosomes.
.spans <- function(x) {
    if (!inherits(x, "GRangesList")) {
        return(x)
    }
    spans <- range(x, ignore.strand = TRUE)
    first <- !duplicated(rep(seq_along(spans), lengths(spans)))
    spans <- unlist(spans, use.names = FALSE)[first]
    names(spans) <- names(x)[lengths(x) > 0L]
    spans
}

# A gene goes by its name and by its ID, if the ranges have columns of them.
.describeRanges <- function(x) {
    x <- .spans(x)
    isGene <- grepl("gene$", S4Vectors::mcols(x)[["type"]])
    if (any(isGene)) x <- x[isGene]
    columns <- S4Vectors::mcols(x)
    keys <- c("gene_name", "symbol", "Name", "name", "gene_id", "ID")
    labels <- lapply(columns[intersect(keys, names(columns))], as.character)
    labels <- c(if (!is.null(names(x))) list(names(x)), unname(labels))
    if (!length(labels)) {
        .inputError("The GRanges needs names, or a column such as gene_name.")
    }
    firstKnown <- function(labels) {
        Reduce(function(a, b) ifelse(is.na(a) | a == "", b, a), labels)
    }
    .frame(list(
        chrom = as.character(GenomicRanges::seqnames(x)),
        start = GenomicRanges::start(x),
        end = GenomicRanges::end(x),
        gene_id = sub("^gene[:-]", "", firstKnown(rev(labels)))
    ), length(x), firstKnown(labels))
}
