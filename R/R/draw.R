# Charts, as the Python module micbio.pl.chart describes them, in ggplot2.

#' @importFrom ggplot2 .data
NULL

.shapes <- c(filled = 16, open = 21, diamond = 18)
.dashes <- c("solid", "dashed", "dotted", "dotdash")

.draw <- function(chart, ...) {
    style <- list(...)
    known <- c(
        "main", "sub", "xlab", "ylab", "xlim", "ylim", "col", "lwd", "lty",
        "pch", "cex"
    )
    if (length(others <- setdiff(names(style), known))) {
        warning(
            "Not used: ", toString(others), ". Add a ggplot2 theme instead.",
            call. = FALSE
        )
    }
    picture <- if (nzchar(chart$notice)) {
        ggplot2::ggplot(data.frame()) +
            ggplot2::annotate("text", 0, 0, label = chart$notice) +
            ggplot2::theme_void()
    } else {
        .ggplot(chart, style)
    }
    print(picture)
    picture
}

.or <- function(given, usual) if (is.null(given)) usual else given

.ggplot <- function(chart, style) {
    layers <- lapply(chart$layers, .styled, style)
    xlim <- .or(style[["xlim"]], unlist(chart$x$limits))
    ggplot2::ggplot(chart$table) +
        lapply(layers, .geom, xlim) +
        .legend(layers, chart$legend_title) +
        .fill(chart$scale) +
        .axis(ggplot2::scale_x_continuous, chart$x) +
        .axis(ggplot2::scale_y_continuous, chart$y) +
        ggplot2::coord_cartesian(
            xlim, .or(style[["ylim"]], unlist(chart$y$limits))
        ) +
        ggplot2::labs(
            title = .or(style[["main"]], if (nzchar(chart$title)) chart$title),
            caption = style[["sub"]],
            x = .or(style[["xlab"]], chart$x$label),
            y = .or(style[["ylab"]], chart$y$label)
        ) +
        ggplot2::theme_classic() +
        ggplot2::theme(legend.position = chart$legend_place)
}

# A layer with R's codes for its style, and the user's own where they apply.
.styled <- function(layer, style) {
    if (layer$guide) style <- list()
    layer$pch <- .or(style[["pch"]], .shapes[[layer$shape]])
    layer$lty <- .or(style[["lty"]], .dashes[layer$dash %% 4L + 1L])
    size <- style[[if (layer$mark == "point") "cex" else "lwd"]]
    layer$rows$size <- layer$rows$size * .or(size, 1)[1L] / ggplot2::.pt
    if (!is.null(colours <- style[["col"]])) {
        layer$rows$colour <- rep_len(colours, layer$series)[layer$series]
    }
    layer
}

.geom <- function(layer, xlim) {
    aes <- ggplot2::aes
    rows <- layer$rows
    rows$legend <- layer$legend
    keyed <- nzchar(layer$legend)
    add <- function(geom, mapping, ..., colour = if (!keyed) rows$colour) {
        if (keyed) mapping$colour <- aes(colour = .data$legend)$colour
        given <- list(mapping = mapping, data = rows, na.rm = TRUE, ...)
        do.call(geom, c(given, Filter(length, list(colour = colour))))
    }
    line <- function(geom, mapping) {
        add(geom, mapping, linewidth = 1.3 * rows$size, linetype = layer$lty)
    }
    at <- aes(.data$x, .data$y)
    corners <- aes(
        xmin = .data$x, xmax = .data$x2, ymin = .data$y, ymax = .data$y2
    )
    switch(layer$mark,
        point = add(ggplot2::geom_point, at,
            size = 1.3 * rows$size, shape = layer$pch, fill = "white",
            stroke = if (layer$pch %in% 15:20) 0.1 else 0.5
        ),
        line = line(ggplot2::geom_path, at),
        hline = line(ggplot2::geom_hline, aes(yintercept = .data$y)),
        vline = line(ggplot2::geom_vline, aes(xintercept = .data$x)),
        segment = line(
            ggplot2::geom_segment,
            aes(.data$x, .data$y, xend = .data$x2, yend = .data$y2)
        ),
        band = add(ggplot2::geom_ribbon,
            aes(.data$x, ymin = .data$y, ymax = .data$y2),
            fill = rows$colour[1L], alpha = 0.18, colour = NA
        ),
        box = add(ggplot2::geom_rect, corners, fill = rows$colour, colour = NA),
        cell = add(ggplot2::geom_rect, utils::modifyList(corners, aes(
            fill = .data$value, colour = ggplot2::after_scale(.data$fill)
        )), linewidth = 0.2, colour = NULL),
        label = add(ggplot2::geom_text,
            aes(.data$x, .data$y, label = paste("", .data$text, "")),
            size = rows$size, angle = layer$angle, check_overlap = TRUE,
            hjust = if (layer$angle) 0 else .justified(rows$x, xlim),
            vjust = if (layer$angle) 0.5 else -0.7
        )
    )
}

# A label stands over its point, and leans inwards towards the edges.
.justified <- function(x, xlim) {
    if (is.null(xlim)) "inward" else (x - xlim[1L]) / diff(xlim)
}

.legend <- function(layers, title) {
    names <- vapply(layers, `[[`, "", "legend")
    keys <- layers[nzchar(names) & !duplicated(names)]
    if (!length(keys)) {
        return(NULL)
    }
    each <- function(read) unlist(lapply(keys, read))
    point <- each(function(key) key$mark == "point")
    names <- each(function(key) key$legend)
    colours <- each(function(key) key$rows$colour[1L])
    ggplot2::scale_colour_manual(
        if (nzchar(title)) title,
        values = stats::setNames(colours, names), breaks = names,
        guide = ggplot2::guide_legend(override.aes = list(
            shape = ifelse(point, each(function(key) key$pch), NA),
            linetype = ifelse(point, "blank", each(.dashName)),
            size = 2, linewidth = 0.6
        ))
    )
}

.dashName <- function(key) {
    names <- c("blank", .dashes, "longdash", "twodash")
    if (is.numeric(key$lty)) names[key$lty + 1L] else key$lty
}

.fill <- function(scale) {
    if (is.null(scale)) {
        return(NULL)
    }
    values <- unlist(scale$values)
    ggplot2::scale_fill_gradientn(scale$name,
        colours = unlist(scale$colours), limits = range(values),
        values = (values - values[1L]) / diff(range(values))
    )
}

.axis <- function(scale, axis) {
    usual <- ggplot2::waiver()
    named <- !is.null(axis$ticks)
    scale(
        breaks = if (named) unlist(axis$ticks) else usual,
        labels = if (named) unlist(axis$names) else usual,
        expand = if (is.null(axis$limits)) usual else c(0, 0),
        guide = ggplot2::guide_axis(
            angle = if (axis$angle) axis$angle, check.overlap = !axis$angle
        )
    )
}
