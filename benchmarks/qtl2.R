# R/qtl2 on a control file: its allele probabilities, its peaks, or its time.
arguments <- commandArgs(TRUE)
task <- arguments[1L]
out <- arguments[3L]
started <- Sys.time()
cross <- qtl2::read_cross2(arguments[2L], quiet = TRUE)
genotypes <- qtl2::calc_genoprob(cross)
probabilities <- qtl2::genoprob_to_alleleprob(genotypes)
if (task == "probabilities") {
    if (cross$crosstype == "bc") {
        # Its allele probabilities are not by parent.
        probabilities <- lapply(unclass(genotypes), function(p) {
            share <- c(AA = 0, AB = 0.5, AY = 0, BY = 1)[dimnames(p)[[2L]]]
            b <- apply(p, c(1L, 3L), function(one) sum(one * share))
            aperm(array(c(1 - b, b), c(dim(b), 2L)), c(1L, 3L, 2L))
        })
    }
    values <- lapply(unclass(probabilities), as.vector)
    writeBin(unlist(values, use.names = FALSE), out)
} else if (task %in% c("peaks", "published")) {
    scan <- qtl2::scan1(probabilities, cross$pheno)
    set.seed(1L)
    shuffled <- qtl2::scan1perm(probabilities, cross$pheno[, 1L], n_perm = 200L)
    threshold <- stats::quantile(shuffled, 0.95)
    peaks <- if (task == "peaks") {
        qtl2::find_peaks(scan, cross$gmap, threshold, prob = 0.95)
    } else {
        kinship <- qtl2::calc_kinship(probabilities, "loco")
        mixed <- qtl2::scan1(probabilities, cross$pheno, kinship)
        several <- function(lod, model) {
            cbind(model, qtl2::find_peaks(
                lod, cross$pmap, threshold,
                peakdrop = 2, prob = 0.95
            ))
        }
        rbind(several(mixed, "with kinship"), several(scan, "no kinship"))
    }
    utils::write.csv(peaks, out, row.names = FALSE)
} else {
    kinship <- qtl2::calc_kinship(probabilities, "loco")
    scan <- qtl2::scan1(probabilities, cross$pheno, kinship)
    cat(as.numeric(Sys.time() - started, units = "secs"))
}
