# micbio.r.attach() runs these in rpy2's embedded R, so that Python users get
# this package's own functions without installing it.

.loadWrappers <- function(folder, call) {
    scope <- new.env(parent = asNamespace("methods"))
    # S4 loads the package that a class names; this is the name for none.
    methods::setPackageName(".GlobalEnv", scope)
    before <- options(topLevelEnvironment = scope)
    on.exit(options(before))
    for (file in sort(list.files(folder, "[.]R$"), method = "radix")) {
        code <- parse(file.path(folder, file), keep.source = FALSE)
        # The re-exported generics are for roxygen; their package may be absent.
        reexport <- startsWith(as.character(code), "generics::")
        for (expression in code[!reexport]) eval(expression, scope)
    }
    scope$.backend$call <- call
    scope
}

.attachWrappers <- function(scope) {
    name <- "micbio:python"
    if (!name %in% search()) {
        s3 <- grep("[.]Mic[A-Z]", ls(scope), value = TRUE)
        for (method in s3) {
            generic <- sub("[.]Mic.*", "", method)
            tidier <- generic %in% c("tidy", "glance", "augment")
            home <- if (tidier) "generics" else "stats"
            if (requireNamespace(home, quietly = TRUE)) {
                class <- sub(".*[.]", "", method)
                registerS3method(
                    generic, class, scope[[method]], asNamespace(home)
                )
                if (home != "stats") {
                    scope[[generic]] <- getExportedValue(home, generic)
                }
            }
        }
        # Called by name: attaching is the purpose here, not a side effect.
        do.call("attach", list(
            mget(setdiff(ls(scope), s3), scope),
            name = name, warn.conflicts = FALSE
        ))
    }
    invisible()
}
