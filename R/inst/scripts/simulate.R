# Makes data/simulatedCross.rda. Run it from the package's root.
set.seed(1)
strains <- sprintf("strain%02d", 1:80)
markers <- sprintf("c%d_%02d", rep(1:4, each = 30), 1:30)
# Neighbours recombine one time in ten, and chromosomes assort freely.
crossover <- rep(c(0.5, rep(0.1, 29)), 4)
genotype <- replicate(80, cumsum(runif(120) < crossover) %% 2L)
dimnames(genotype) <- list(markers, strains)

batch <- factor(rep(c("first", "second"), 40))
growth <- matrix(rnorm(480, sd = 0.7), 80) + 0.5 * (batch == "second")
growth[, 1:4] <- growth[, 1:4] + outer(genotype["c2_15", ], c(1.5, -1, 1, 0.8))
growth[, 6] <- growth[, 6] + 1.5 * genotype["c4_05", ]
dimnames(growth) <- list(strains, paste0("growth", 1:6))

simulatedCross <- SummarizedExperiment::SummarizedExperiment(
    list(genotype = genotype),
    rowData = data.frame(chrom = rep(1:4, each = 30), pos = 30000 * (1:30)),
    colData = data.frame(round(growth, 3), batch),
    metadata = list(source = "Simulated")
)
save(simulatedCross, file = "data/simulatedCross.rda", compress = "xz")
