//! Every option, defined once. The command line's flags with their help, Python's keywords with their types, and the names in
//! messages all follow from this table.
//!
//! A section has a heading and the commands that take its options. An entry has the help, the keyword, the kind of its value,
//! and the methods of the library that it stands for. Where the value is not simply that method's argument, `as` gives the
//! call, and `on Extras` keeps the value for the command itself.

/// Hands the table to a macro of the caller's. Messages need only its names, and lie far below the builders that it names.
macro_rules! with_keywords { ($consumer:ident) => { $consumer! {
    "Model" for RANK {
        /// The families to rank [default: all that suit the data]
        families: List<Family> ["A,B"] => Distribution::among as |mut model, list| { model.families.extend(list); model },
            Regression::among as |mut model, list| { model.families.extend(list); model };
        /// With a formula, the link of each family that has it [default: each family's own, as in regress]
        link: Link => Regression::link;
        /// A mixture of K components, or a range such as 1:4
        components: Span ["K"] => Distribution::components as |model, counts| model.components_among(counts),
            Regression::components as |model, counts| only_count(counts).map(|count| model.components(count));
    }
    "Model" for DISTRIBUTIONS {
        /// The column to fit, or an expression such as log10(flow); not needed if it alone is numeric
        column: Printed ["NAME"] => Distribution::column;
        /// Fit the excesses of the values above U
        threshold: f64 ["U"] => Distribution::threshold;
        /// The length of the record, for return levels over a threshold
        years: f64 ["N"] => Distribution::years;
        /// How the parameters are estimated; all but mle have bootstrap intervals [default: mle]
        estimator: Estimator => Distribution::estimator;
        /// The binomial's number of trials
        trials: u64 ["N"] => Distribution::trials;
    }
    "Model" for REGRESS {
        /// The distribution of the response [default: gaussian]
        family: FamilyName => Regression::family as |model, name| model.family_named(&name);
        /// The link [default: the family's own, as in R]
        link: Link => Regression::link;
        /// Use Firth's penalty, which gives finite estimates under separation
        firth: bool => Regression::firth;
        /// How a partial likelihood treats events at the same time [default: efron, and breslow for fine_gray]
        ties: Ties ["METHOD"] => Regression::ties;
        /// With a status of several competing causes, fit the hazard of this one by cox, or its incidence by fine_gray
        cause: Printed ["CODE"] => Regression::cause;
        /// The status of a censored row, beside --cause [default: 0]
        censor_code: Printed ["CODE"] => Regression::censor_code;
        /// Cut each follow-up at these times, and add the factor period, for a term such as x:period
        split: List<f64> ["T,U"] => Regression::split;
        /// The endogenous terms of a linear model and their instruments, as in 'x ~ z1 + z2'
        instruments: String ["FORMULA"] => Regression::instruments;
        /// How a model with --instruments is estimated [default: 2sls]
        estimator: InstrumentEstimator => Regression::estimator;
        /// Tweedie's power [default: estimated between 1 and 2]
        power: f64 ["P"] => Regression::power;
    }
    "Model" for ONE_FAMILY {
        /// A mixture of K components
        components: usize ["K"] => Distribution::components, Regression::components;
    }
    "Model" for FAMILIES {
        /// Add the parameter zero: the probability of an extra zero, or of any zero
        zero: Zero ["KIND"] => Distribution::zero, Regression::zero;
        /// Add the parameter shift: the lower end of a family of positive values
        shift: bool => Distribution::shift, Regression::shift;
        /// Add the parameter cure: the chance of never failing
        cure: bool => Distribution::cure, Regression::cure;
    }
    "Random effects" for REGRESS {
        /// Fit a linear mixed model by maximum likelihood, and not by REML
        ml: bool => Regression::ml;
        /// Correlated errors of a linear model: 'ar1(time | id)', 'cs(1 | id)' or 'unstructured(visit | id)'
        correlation: String ["TERM"] => Regression::correlation;
        /// The degrees of freedom of a linear model with random effects or correlated errors [default: satterthwaite]
        df: DegreesOfFreedom ["METHOD"] => Regression::degrees_of_freedom;
        /// Keep what the interval of a prediction for a known group needs; that shows about each group's mean covariates
        level_errors: bool => Options::level_errors;
    }
    "Random effects" for MLE {
        /// Parameters that vary between groups, as in 'Asym | tree' or 'a + b | g'; may be repeated
        random: Each<String> ["TERM"] => Mle::random;
        /// Fit by maximum likelihood, as mle always does
        ml: bool => Mle::new as |model, _| model;
    }
    "Random effects" for FORMULAS {
        /// Integrate the random effects of one grouping factor by adaptive quadrature, with N points
        quadrature: usize ["N"] => Regression::quadrature, Mle::quadrature;
    }
    "Penalty" for REGRESS {
        /// Shrink the coefficients, and with the lasso choose among them
        penalty: Penalty ["KIND"] => Regression::penalty;
        /// The lasso's share of an elastic net [default: 0.5]
        l1_ratio: f64 ["A"] => Regression::l1_ratio;
        /// The size of the penalty, or a list to choose from by --folds; min is the best of a path, and 1se the simplest within one standard error [default: min]
        lambda: Lambda ["L|L,M|min|1se"] => Regression::lambda as |model, lambda| model.with_lambda(lambda);
        /// Terms to leave without a penalty; may be repeated
        free: List<String> ["TERMS"] => Regression::free as |model, terms| terms.into_iter().fold(model, Regression::free);
    }
    "Curves" for SURVIVAL {
        /// Give the curves and the numbers at risk at these times [default: some round ones]
        times: List<f64> ["T,U"] => Survival::times;
        /// Take the restricted means up to this time [default: the last that every curve reaches]
        restrict: f64 ["T"] => Survival::restrict;
        /// With a status of several competing causes, give the cumulative incidence of this one, and Gray's test
        cause: Printed ["CODE"] => Survival::cause;
        /// The status of a censored row, beside --cause [default: 0]
        censor_code: Printed ["CODE"] => Survival::censor_code;
        /// Add each pair's difference of restricted means, and its test
        pairwise: bool => Options::pairwise;
        /// Quantiles beside the median, as in 0.25,0.75
        quantiles: List<f64> ["P,Q"] => Options::quantiles;
        /// The confidence level [default: 0.95]
        level: f64 => Options::level;
    }
    "Rows" for READERS {
        /// Keep the rows for which this is true, as in "age >= 18 & site != 'B'"
        where: Each<String> ["EXPR"] => Data::filter;
    }
    "Rows" for WEIGHING {
        /// Weigh the rows by this column
        weights: Column ["COL"] => Data::weights;
        /// What --weights mean [default: precision in least squares and in a generalised linear model, as in R; otherwise counts; after a fit, the fit's]
        weight_kind: WeightKind ["KIND"] => Data::weight_kind;
    }
    "Rows" for FITS {
        /// Fit each group of rows apart; A,B fits each combination of two or more columns
        by: Column ["COL"] => Problem::fit_by on Extras as |extras, column| Extras { by: Some(column), ..extras };
        /// Rows with the same value here are not independent: cluster the errors and the bootstrap; A,B clusters two ways
        cluster: Column ["COL"] => Data::cluster;
    }
    "Rows" for MLE {
        /// Each row's known standard deviation, so that least squares estimates no variance
        sigma: Column ["COL"] => Data::sigma;
    }
    "Censoring and truncation" for OBSERVING {
        /// 1 where the value was observed, 0 where it is right-censored
        event: Column ["COL"] => Data::event;
        /// Each value lies between two columns; an empty cell is an open end, and equal ends are exact
        interval: TwoColumns ["LEFT,RIGHT"] => Data::interval as |data, [left, right]| data.interval(left, right);
        /// In the fitted column, <0.5 is left-censored, and >100 and 100+ are right-censored
        censored: bool => Data::censored;
        /// The value at which each row came under observation
        entry: Column ["COL"] => Data::entry;
        /// Only values between these could be recorded; either may be empty
        truncate: Ends ["LO,HI"] => Data::truncate as |data, [lower, upper]| data.truncate(lower, upper);
    }
    "Uncertainty" for FAMILIES {
        /// Quantiles with intervals, as in 0.5,0.99
        quantiles: List<f64> ["P,Q"] => Options::quantiles;
        /// The levels passed once in these numbers of years, with intervals
        return_periods: List<f64> ["T,U"] => Options::return_periods;
        /// The chances of exceeding these values, with intervals
        exceed: List<f64> ["X,Y"] => Options::exceed;
    }
    "Uncertainty" for REGRESSIONS {
        /// The value of each column at which a regression's --quantiles, --return-periods and --exceed are taken, as in year=2020,2050
        at: ColumnValues ["COL=VALUES"] => Options::at as |options, (column, values)| options.at(column, values);
    }
    "Uncertainty" for DISTRIBUTIONS {
        /// Test the fit: Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling, or chi-square for counts
        gof: bool => Options::goodness_of_fit;
    }
    "Uncertainty" for REGRESS {
        /// Test dropping each term, by F or the likelihood ratio
        drop1: bool => Options::term_tests;
        /// Add the exponentiated coefficients: odds ratios or rate ratios
        exponentiate | exp: bool => Options::exponentiate;
    }
    "Uncertainty" for FITS {
        /// The kind of confidence interval [default: wald with many rows, and otherwise from the profile]
        ci: Interval ["KIND"] => Options::interval;
        /// The confidence level [default: 0.95]
        level: f64 => Options::level;
        /// Resamples for the bootstrap [default: 1999] and for --gof [default: up to 999]
        resamples: usize ["N"] => Options::resamples;
        /// Sandwich standard errors, which do not trust the model's variance
        se: Sandwich ["KIND"] => Options::sandwich;
        /// A function of the parameters with its interval, as in 'half_life = log(2)/k'; may be repeated
        derive: Definitions ["NAME=EXPR"] => Options::derive as |options, [name, expression]| options.derive(name, expression);
        /// Cross-validate in K random folds, or by the values of a column; a cluster's rows stay together
        folds: Folds ["K|COL"] => Options::folds as |options, folds| Options { folds: Some(folds), ..options };
    }
    "Prediction" for TARGETS {
        /// The confidence level [default: the fit's]
        level: f64 => Options::level;
        /// Predict these quantiles, instead of the mean
        quantile: List<f64> ["P,Q"] => Options::quantiles;
        /// Predict the chances of exceeding, or surviving past, these values
        exceed | survival: List<f64> ["X,Y"] => Options::exceed;
        /// Predict the chances of failing by these times; for fine_gray, the cumulative incidence
        incidence: List<f64> ["T,U"] => Options::incidence;
        /// Predict one parameter of each row's distribution, such as sd or zero
        parameter: String ["NAME"] => Options::parameter;
        /// Predict the linear predictor: that of the first formula, or of --parameter
        link_scale: bool => Options::link_scale;
        /// Average over the groups of a mixed model, as effects and means always do
        population: bool => Options::population;
        /// Take every random effect as 0, which gives a typical group and not the average
        typical: bool => Options::typical;
    }
    "Prediction" for PREDICT {
        /// Give each row's chance of being from each component of a mixture
        membership: bool => Options::membership;
        /// Copy these columns, such as an id, to the output
        keep: List<String> ["COLS"] => Options::keep;
        /// With --exceed or --incidence, predict for those who have survived past this time, or past the time in this column
        given: Moment ["T|COL"] => Options::given;
        /// Give standard errors and intervals, as is the default
        intervals: Either => Options::intervals;
        /// Give the estimates alone, which is much quicker
        no_intervals: bool => Options::intervals as |options, _| options.intervals(false);
    }
    "Prediction" for SCORE {
        /// Take every random effect as 0
        population: bool => Options::population;
        /// Set the actual total against the expected in each group of rows
        by: Column ["COL"] => Options::within;
    }
    "Averages" for MEANS {
        /// The column whose levels are compared, or several for their cells; a numeric one takes its values from --at, unless they are few
        of: String ["COLS"] => Fit::means on Extras as |extras, column| Extras { of: Some(column), ..extras };
        /// Count the other factors' levels equally, set covariates to their means, and average on the link's scale, as emmeans does
        balanced: bool => Options::balanced;
        /// Add the contrast of each pair
        pairwise: bool => Options::pairwise;
        /// Add the contrast of each other level with this one
        versus: Printed ["LEVEL"] => Options::versus;
        /// Give the contrasts as ratios
        ratio: bool => Options::ratio;
        /// How the contrasts' p-values and, but for holm, their intervals allow for their number [default: holm]
        adjust: Multiplicity ["METHOD"] => Options::adjust;
        /// The seed of the multivariate t
        seed: u64 ["N"] => Options::seed;
    }
    "Tests" for ANOVA {
        /// With one fit, test each term after those before it (1), those that do not contain it (2) or all (3) [default: 2]
        type: AnovaType => Fit::anova on Extras as |extras, kind| Extras { anova_type: Some(kind), ..extras };
    }
    "Averages" for AVERAGES {
        /// Set a column to each of these values in every row, as in age=30,50; may be repeated
        at: ColumnValues ["COL=VALUES"] => Options::at as |options, (column, values)| options.at(column, values);
        /// Average within each group of rows
        by: Column ["COL"] => Options::within;
    }
    "Columns" for TABLE {
        /// The heading of each fit's column [default: (1), (2) and so on]
        names: List<Printed> ["A,B"] => FitTable::names on Extras as |extras, names| Extras { names: Some(names), ..extras };
        /// Show only these terms or coefficients, in this order
        terms: List<String> ["A,B"] => FitTable::terms on Extras as |extras, terms| Extras { terms: Some(terms), ..extras };
        /// The words that stand for a coefficient or a column, as in 'educ = Years of schooling'; may be repeated
        labels: Definitions ["NAME=LABEL"] => FitTable::labels on Extras as |extras, [name, label]| Extras { captions: extras.captions.label(name, label), ..extras };
        /// Show intervals in place of standard errors
        intervals: bool => FitTable::intervals on Extras as |extras, intervals| Extras { intervals, ..extras };
        /// Do not mark small p-values
        no_stars: bool => FitTable::stars on Extras as |extras, no_stars| Extras { no_stars, ..extras };
    }
    "Search" for COMPARE {
        /// The methods: each as newton, as newton:textbook, or as gd:0.001 for the textbook form with its own step [default: newton,fisher,bfgs,dfp,lbfgs,gd]
        methods: List<Contender> ["A,B"] => Problem::compare on Extras as |extras, methods| Extras { methods: Some(methods), ..extras };
    }
    "Search" for SEARCHES {
        /// The optimisation method [default: newton]
        method: Method => Options::method;
        /// Where to start: a=1,b=2 or 1,2
        start: Start ["VALUES"] => Options::start as |mut options, (name, value)| match name {
            Some(name) => options.start(name, value),
            None => { options.start_in_order.push(value); options }
        };
        /// Hold parameters at values: a=1,b=2
        fix: ByName<f64> ["VALUES"] => Options::fix as |options, (name, value)| options.fix(name, value);
        /// Keep parameters within ranges: a=0:1,b=0:
        bounds: ByName<Ends> ["RANGES"] => Options::bound as |options, (name, [lower, upper])| options.bound(name, lower, upper);
        /// Try N seeded starts: list the distinct optima, or in compare each method's success rate
        starts: usize ["N"] => Options::starts;
        /// Where --starts are drawn: a=1:20,b=0:0.5
        box: ByName<Ends> ["RANGES"] => Options::start_range as |options, (name, [lower, upper])| options.start_range(name, lower, upper);
        /// Stop this near the optimum [default: 1e-10, and 1e-5 with --textbook]
        tol: f64 ["X"] => Options::tolerance;
        /// The most iterations [default: 5000; 100000 for gd, nelder-mead and annealing]
        max_iter: usize ["N"] => Options::max_iterations;
        /// How step lengths are chosen [default: backtracking for newton, fisher and gd, otherwise wolfe]
        line_search: LineSearch ["KIND"] => Options::line_search;
        /// The broyden method's mixture, from 0 (BFGS) to 1 (DFP) [default: 0.5]
        phi: f64 ["X"] => Options::phi;
        /// The seed of everything random [default: 1]
        seed: u64 ["N"] => Options::seed;
    }
    "Textbook form" for SEARCHES {
        /// Iterate as a textbook prints it: no rescaling, line search or safeguard
        textbook: bool => Options::textbook;
        /// The fixed step length [default: 1; for gd in compare, one that is stable]
        step: f64 ["A"] => Options::step;
        /// Add this to the Hessian's diagonal
        ridge: f64 ["E"] => Options::ridge;
        /// Take the shortest step where the Hessian is singular
        pseudo_inverse: bool => Options::pseudo_inverse;
    }
    "Output" for SEARCHES {
        /// Add every iteration to the output
        trace: bool => Options::trace;
    }
    "Output" for REPORTS {
        /// Also write a report with plots: FILE.html, or FILE.md with SVG files beside it
        report: PathBuf ["FILE"] => Options::plots on Extras as |extras, path| Extras { report: Some(path), ..extras };
        /// The report's title [default: the model's]
        title: String ["TEXT"] => Captions::title on Extras as |extras, title| Extras { captions: extras.captions.title(title), ..extras };
        /// The words for a column in the report, with any unit, as in 'age = Age (years)'; may be repeated
        labels: Definitions ["NAME=LABEL"] => Captions::label on Extras as |extras, [name, label]| Extras { captions: extras.captions.label(name, label), ..extras };
        /// Work out the plots, for a notebook or a later report
        plots: KeptInResult => Options::plots;
    }
    "Output" for FORMULAS {
        /// Keep each row's fitted value and residual in the result and its JSON
        residuals: KeptInResult => Options::residuals;
    }
    "Output" for EVERY {
        /// How many threads to use; results do not depend on it [default: all cores]
        threads: Threads ["N"] => ThreadPoolBuilder::num_threads on Extras as |extras, threads| Extras { threads: Some(threads), ..extras };
    }
    "Reading the file" for READERS {
        /// The character between cells, or tab or space
        delimiter: char ["CHAR"] => Data::delimiter;
        /// The decimal mark: . or ,
        decimal: DecimalMark ["MARK"] => Data::decimal;
        /// The encoding of text that is not UTF-8, such as windows-1252 or utf-16le
        encoding: String ["NAME"] => Data::encoding;
        /// Skip this many lines at the top
        skip: usize ["N"] => Data::skip;
        /// The first row holds names, even if they look like numbers
        header: Either => Data::header;
        /// The first row holds data; the columns are V1, V2, ...
        no_header: bool => Data::header as |data, _| data.header(false);
        /// More spellings of a missing value, such as -999
        na: Each<Spelling> ["A,B"] => Data::missing as |data, (text, is_list)| if is_list { data.missing_list(text) } else { data.missing(text) };
        /// Among labels, NA and null are labels too
        keep_na: bool => Data::keep_na;
        /// Fit suspect values as they are: a row of totals, a code such as -999, the label .
        as_is: bool => Data::as_is;
        /// The rows have one cell more than the header, and it is the first
        row_names: Either => Data::row_names;
        /// The rows have one cell more than the header, and it is the last
        no_row_names: bool => Data::row_names as |data, _| data.row_names(false);
        /// A quote encloses a cell, however many lines that takes
        quotes: Either => Data::quotes;
        /// A quote is a character like any other
        no_quotes: bool => Data::quotes as |data, _| data.quotes(false);
        /// The last cells of a short row are missing values
        fill: bool => Data::fill;
        /// The order of the numbers in dates
        dates: DateOrder ["ORDER"] => Data::dates;
        /// The latest year that a year of two digits can be: with 2020, 55 is 1955
        last_year: Year ["YEAR"] => Data::last_year;
        /// The sheet of a workbook, by name or number
        sheet: Printed => Data::sheet;
        /// The most memory that a fit holds, such as 256M or 4G; past it, rows go to a temporary file [default: three quarters of the machine's]
        memory: Printed ["SIZE"] => Data::memory as |data, size| Data::parse_memory(&size).map(|bytes| data.memory(bytes));
    }
}}}
pub(crate) use with_keywords;
