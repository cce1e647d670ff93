# Covariates as a one-sided formula, such as ~ sex + poly(age, 2).

# The table that a formula's variables are looked up in, if there is one in R.
.sampleData <- function(x) {
    if (inherits(x, c("SummarizedExperiment", "MultiAssayExperiment"))) {
        .plainFrame(SummarizedExperiment::colData(x), lenient = TRUE)
    } else if (inherits(x, "cross")) {
        x$pheno
    } else if (is.data.frame(x)) {
        x
    }
}

# `design` is a formula, or what an earlier call returned for the training
# data. A formula of plain names is left to Python, so files can have one too.
.expandFormula <- function(design, sources, idColumn = NULL) {
    model <- if (is.list(design)) design$terms else stats::terms(design)
    if (attr(model, "response")) {
        .inputError("The covariates' formula has no left side: ~ sex + age.")
    }
    if ("|" %in% all.names(model)) {
        .inputError(
            "The covariates' formula takes no random effects. Write ",
            "factor(batch) for (1 | batch), and give relatedness as kinship."
        )
    }
    variables <- all.vars(model)
    if (setequal(gsub("`", "", labels(model)), variables)) {
        return(list(covariates = if (length(variables)) variables))
    }
    data <- Find(
        function(x) all(variables %in% names(x)), lapply(sources, .sampleData)
    )
    if (is.null(data)) {
        .inputError(
            "The formula needs ", toString(variables), " as columns of the ",
            "responses' data frame, of colData or of the cross's phenotypes."
        )
    }
    frame <- stats::model.frame(model, data,
        na.action = stats::na.pass, xlev = if (is.list(design)) design$levels
    )
    model <- stats::terms(frame)
    columns <- stats::model.matrix(model, frame)
    columns <- columns[, colnames(columns) != "(Intercept)", drop = FALSE]
    ids <- data[.idColumns(data, variables, idColumn)]
    environment(model) <- globalenv()
    list(
        covariates = cbind(ids, as.data.frame(`rownames<-`(columns, NULL))),
        variables = variables,
        design = list(terms = model, levels = stats::.getXlevels(model, frame))
    )
}

# Whether a date is a trend or a batch cannot be told.
.checkDates <- function(covariates, sources) {
    columns <- if (is.data.frame(covariates)) as.list(covariates)
    for (source in if (is.character(covariates)) sources) {
        if (inherits(source, "SummarizedExperiment")) {
            source <- as.list(SummarizedExperiment::colData(source))
        }
        if (inherits(source, "cross")) source <- source$pheno
        if (is.list(source)) {
            columns <- c(columns, source[intersect(covariates, names(source))])
        }
    }
    isDate <- function(x) inherits(x, c("Date", "POSIXt"))
    dates <- names(Filter(isDate, columns))
    if (length(dates)) {
        .inputError(
            "The covariate '", dates[1L], "' is a date. Use as.numeric() ",
            "for a trend, or factor() for batches."
        )
    }
}

.idColumns <- function(data, variables, idColumn) {
    free <- setdiff(names(data), variables)
    if (!is.null(idColumn)) {
        return(intersect(free, idColumn))
    }
    if (.row_names_info(data) > 0L && is.character(attr(data, "row.names"))) {
        return(character())
    }
    first <- names(data)[1L][is.character(data[[1L]])]
    utils::head(intersect(free, c(free[tolower(free) == "id"], first)), 1L)
}

# The responses without the columns that the formula has used.
.withoutVariables <- function(responses, features, variables) {
    if (is.data.frame(responses)) {
        return(responses[setdiff(names(responses), variables)])
    }
    if (is.null(responses) && inherits(features, "cross")) {
        traits <- setdiff(names(features$pheno), variables)
        return(traits[!tolower(traits) %in% c("id", "sex", "pgm")])
    }
    responses
}
