library(testthat)
library(micbio)

test_check("micbio")
