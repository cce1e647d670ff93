# Usage: bayesint.R FOLDER. Prints R/qtl's 95% interval, in base pairs, for each
# row of loci.csv. Yeast has about 3 kb to a centimorgan.
setwd(commandArgs(trailingOnly = TRUE))
read <- function(name) read.csv(name, row.names = 1L, check.names = FALSE)
x <- as.matrix(read("x.csv")) + 1L
map <- read("map.csv")
loci <- read("loci.csv")
geno <- lapply(split(rownames(map), map$chrom), function(markers) {
    places <- setNames(map[markers, "pos"] / 3000, markers)
    typed <- x[, markers, drop = FALSE]
    structure(list(data = typed, map = places), class = "A")
})
cross <- list(geno = geno, pheno = read("y.csv"))
cross <- qtl::calc.genoprob(structure(cross, class = c("bc", "cross")), 0.5)
for (at in seq_len(nrow(loci))) {
    chrom <- as.character(loci$chrom[at])
    curve <- qtl::scanone(cross, chrom, loci$trait[at], method = "hk")
    cat(range(qtl::bayesint(curve, chrom)$pos) * 3000, "\n")
}
