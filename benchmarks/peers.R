# Usage: peers.R TOOL FOLDER. Fits one R peer to x.csv and y.csv in the folder.
# Writes the pairs that it reports (a row for each member of a credible set)
# and its predictions for new.csv, and prints the seconds that fitting took.
arguments <- commandArgs(trailingOnly = TRUE)
tool <- arguments[1L]
setwd(arguments[2L])
read <- function(name) {
    as.matrix(read.csv(name, row.names = 1L, check.names = FALSE))
}
x <- read("x.csv")
y <- read("y.csv")
new <- read("new.csv")
set.seed(1L)

found <- function(features, response, set = seq_along(features)) {
    response <- rep(colnames(y)[response], length(features))
    data.frame(feature = colnames(x)[features], response, set)
}

eachResponse <- function(fit) {
    fits <- lapply(seq_len(ncol(y)), function(r) {
        seen <- !is.na(y[, r])
        fit(x[seen, ], y[seen, r], r)
    })
    list(
        pairs = do.call(rbind, lapply(fits, `[[`, "pairs")),
        predicted = vapply(fits, `[[`, numeric(nrow(new)), "predicted")
    )
}

susie <- function() {
    eachResponse(function(x, y, r) {
        fit <- susieR::susie(x, y)
        sets <- fit$sets$cs
        members <- lapply(sets, function(set) set[order(-fit$pip[set])])
        set <- rep(seq_along(sets), lengths(sets))
        list(
            pairs = found(unlist(members, use.names = FALSE), r, set),
            predicted = predict(fit, new)
        )
    })
}

glmnet <- function() {
    eachResponse(function(x, y, r) {
        fit <- glmnet::cv.glmnet(x, y)
        list(
            pairs = found(which(coef(fit, "lambda.min")[-1L] != 0), r),
            predicted = predict(fit, new, "lambda.min")[, 1L]
        )
    })
}

# Marker regression by Haley-Knott, with each chromosome's peak reported if it
# passes a 5% genome-wide threshold from 1,000 permutations of the first trait.
scanone <- function() {
    chrom <- factor(read.csv("chrom.csv")$chrom)
    geno <- lapply(split(seq_len(ncol(x)), chrom), function(columns) {
        map <- stats::setNames(seq_along(columns), colnames(x)[columns])
        structure(list(data = x[, columns], map = map), class = "A")
    })
    cross <- structure(
        list(geno = geno, pheno = as.data.frame(y)),
        class = c("bc", "cross")
    )
    cross <- qtl::calc.genoprob(cross, error.prob = 1e-8)
    lod <- qtl::scanone(cross, pheno.col = seq_len(ncol(y)), method = "hk")
    null <- qtl::scanone(cross, method = "hk", n.perm = 1000L, verbose = FALSE)
    threshold <- summary(null, alpha = 0.05)[1L]
    list(pairs = do.call(rbind, lapply(seq_len(ncol(y)), function(r) {
        score <- lod[[r + 2L]]
        peaks <- tapply(seq_along(score), chrom, function(markers) {
            markers[which.max(score[markers])]
        })
        found(unname(peaks[score[peaks] > threshold]), r)
    })))
}

packages <- c(susie = "susieR", glmnet = "glmnet", scanone = "qtl")
invisible(loadNamespace(packages[[tool]]))
seconds <- system.time(result <- match.fun(tool)())[["elapsed"]]
write.csv(result$pairs, "pairs.csv", row.names = FALSE)
if (!is.null(result$predicted)) {
    write.csv(result$predicted, "predicted.csv", row.names = FALSE)
}
writeLines(format(seconds))
