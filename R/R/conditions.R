.raise <- function(class, ...) {
    stop(errorCondition(paste0(...), class = c(class, "micbioError")))
}

.inputError <- function(...) .raise("micbioInputError", ...)

.setupError <- function(...) .raise("micbioSetupError", ...)

# Replay in R what happened in Python, and give the value if there is one.
.replay <- function(reply) {
    for (text in reply$warnings) {
        warning(warningCondition(text, class = "micbioInputWarning"))
    }
    if (is.null(reply$failure)) {
        return(reply$value)
    }
    switch(reply$failure,
        input = .inputError(reply$message),
        interrupt = .interrupt(),
        .raise("micbioInternalError", reply$message)
    )
}

# What R itself does on an interrupt: tell any handler, then go to the prompt.
.interrupt <- function() {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
}
