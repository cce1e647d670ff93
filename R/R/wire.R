# R values as a list of raw vectors, and back. The layout is described in the
# Python module micbio.r.wire.

.wireTypes <- c("NULL", "double", "integer", "logical", "character", "list")

.encode <- function(value) {
    parts <- .flatten(value)
    header <- names(parts) == "header"
    c(
        list(writeBin(unlist(parts[header], use.names = FALSE), raw())),
        unname(parts[!header])
    )
}

.flatten <- function(x) {
    type <- match(typeof(x), .wireTypes)
    if (is.na(type)) {
        .inputError("micbio cannot use a value of type ", typeof(x), ".")
    }
    known <- c("names", "dim", "dimnames", "levels", "class", "row.names")
    attrs <- attributes(x)[intersect(known, names(attributes(x)))]
    each <- function(items) do.call(c, lapply(unname(items), .flatten))
    attributes(x) <- NULL
    c(
        list(header = c(type - 1L, length(x), length(attrs))),
        if (is.list(x)) each(x) else .payload(x),
        if (length(attrs)) each(c(list(names(attrs)), attrs))
    )
}

.payload <- function(x) {
    if (!is.character(x)) {
        return(if (!is.null(x)) list(data = writeBin(x, raw())))
    }
    # Unmarked text that is valid UTF-8 is sent as it is: in the C locale,
    # enc2utf8 would spell its bytes out.
    convert <- Encoding(x) == "latin1" | !validUTF8(x)
    x[convert] <- enc2utf8(x[convert])
    list(
        data = writeBin(x, raw(), useBytes = TRUE),
        data = writeBin(which(is.na(x)), raw())
    )
}

.decode <- function(chunks) {
    integers <- function(bytes) readBin(bytes, "integer", length(bytes) %/% 4L)
    headers <- matrix(integers(chunks[[1L]]), nrow = 3L)
    at <- list2env(list(header = 0L, chunk = 1L))
    advance <- function(counter) assign(counter, at[[counter]] + 1L, at)
    readValue <- function(...) {
        header <- headers[, advance("header")]
        type <- .wireTypes[header[1L] + 1L]
        x <- switch(type,
            "NULL" = NULL,
            list = lapply(seq_len(header[2L]), readValue),
            readBin(chunks[[advance("chunk")]], type, header[2L])
        )
        if (type == "character") {
            Encoding(x) <- "UTF-8"
            x[integers(chunks[[advance("chunk")]])] <- NA
        }
        if (header[3L]) {
            keys <- readValue()
            attributes(x) <- stats::setNames(lapply(keys, readValue), keys)
        }
        x
    }
    readValue()
}
