# micbio.r.attach() runs these in rpy2's embedded R, so that Python users get
# this package's own functions without installing it.

.loadWrappers <- function(folder, call) {
    scope <- new.env(parent = asNamespace("methods"))
    # S4 loads the package that a class names; this is the name for none.
    methods::setPackageName(".GlobalEnv", scope)
    for (file in sort(list.files(folder, "[.]R$"), method = "radix")) {
        sys.source(file.path(folder, file), scope, toplevel.env = scope)
    }
    scope$.backend$call <- call
    scope
}

.attachWrappers <- function(scope) {
    name <- "micbio:python"
    if (!name %in% search()) {
        s3 <- grep("[.]Mic[A-Z]", ls(scope), value = TRUE)
        for (method in s3) {
            registerS3method(
                sub("[.]Mic.*", "", method), sub(".*[.]", "", method),
                scope[[method]], asNamespace("stats")
            )
        }
        # Called by name: attaching is the purpose here, not a side effect.
        do.call("attach", list(
            mget(setdiff(ls(scope), s3), scope),
            name = name, warn.conflicts = FALSE
        ))
    }
    invisible()
}
