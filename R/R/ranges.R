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

# A gene goes by its name if the ranges have a column of them.
.describeRanges <- function(x) {
    columns <- S4Vectors::mcols(x)
    keys <- c("gene_name", "symbol", "Name", "name", "gene_id")
    key <- utils::head(intersect(keys, names(columns)), 1L)
    if (is.null(names(x)) && !length(key)) {
        .inputError("The GRanges needs names, or a column such as gene_name.")
    }
    if ("gene" %in% columns$type) x <- x[S4Vectors::mcols(x)$type == "gene"]
    ids <- if (is.null(names(x))) S4Vectors::mcols(x)[[key]] else names(x)
    .frame(list(
        chrom = as.character(GenomicRanges::seqnames(x)),
        start = GenomicRanges::start(x),
        end = GenomicRanges::end(x)
    ), length(x), ids)
}
