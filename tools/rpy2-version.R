# Prints the rpy2 requirement that fits this R: recent releases call
# functions that R 4.5 added.
cat(if (getRversion() >= "4.5.0") "rpy2>=3.6" else "rpy2==3.5.17")
