# Fit one of the models of hhh4 for each line of input: a file, a column and a period. Answer with
# its log-likelihood. The column "all" stands for the districts, coupled by their adjacency.
suppressMessages(library(surveillance))

prepared <- function(file, column, period) {
  table <- read.csv(file, check.names = FALSE)
  seasonal <- function(f) addSeason2formula(f, period = period)
  control <- list(ar = list(f = ~1), end = list(f = seasonal(~1)), family = "NegBin1")
  if (column != "all") {
    return(list(sts(table[[column]], frequency = period), control))
  }
  districts <- read.csv(sub(".csv", "_districts.csv", file, fixed = TRUE), check.names = FALSE)
  counts <- as.matrix(table[-(1:2)])
  adjacent <- unname(as.matrix(districts[-(1:2)]) == 1)
  sizes <- matrix(districts$population_fraction, nrow(counts), ncol(counts), byrow = TRUE)
  control$end <- list(f = seasonal(~ 1 + t), offset = sizes)
  control$ne <- list(f = ~1, weights = adjacent)
  list(sts(counts, frequency = period), control)
}

known <- list()
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  if (is.null(known[[line]])) {
    words <- strsplit(line, "\t")[[1]]
    known[[line]] <- prepared(words[1], words[2], as.numeric(words[3]))
  }
  fit <- do.call(hhh4, known[[line]])
  cat(sprintf("%.6f\n", fit$loglikelihood))
  flush(stdout())
}
