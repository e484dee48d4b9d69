# What the name of a column suggests, in the languages in which field sheets are most often kept. A name is evidence,
# which each stage weighs against the column's values.

# Each is a pattern for plain_words(). It may be plural, and have the words of `name_frame` around it.
vocabulary <- c(
  year = "years?|yr|yyyy|jahr|annee|ano|anno|jaar|aar|vuosi|rok|\u0433\u043e\u0434|\u5e74",
  month = "month|mon|mo|monat|mois|mes|mese|maand|manad|maned|kuukausi|\u043c\u0435\u0441\u044f\u0446|\u6708",
  quarter = "quarter|quartal|trimestre|kwartaal",
  week = "week|wk|woche|kw|semaine|semana|settimana|vecka|uke|viikko|\u043d\u0435\u0434\u0435\u043b\u044f",
  day = "day|dpi|tage?|jour|dia|giorn[oi]|dag|dagen|paiva|dzien|day of (?:the )?month|\u0434\u0435\u043d\u044c|\u65e5",
  day_of_year = "doy|yday|jday|julian(?: day| date)?|ordinal day|day of (?:the )?year|year ?day|jour julien",
  hour = "hour|hr|stunden?|heure|hora|ora|uur|timme",
  minute = "minute|minuten|minuto",
  date = "date|datum|fecha|data|dato|pvm|\u0434\u0430\u0442\u0430|\u65e5\u671f|\u65e5\u4ed8",
  time = paste0(
    "time|date ?time|time ?stamp|time ?point|time ?step|time of day|clock|year ?month|yyyymm(?:dd)?|zeit|uhrzeit|",
    "temps|tiempo|tempo|tijd|tid|aika|czas|season|saison|temporada|winter|hiver|",
    "\u0432\u0440\u0435\u043c\u044f|\u65f6\u95f4"
  ),
  species = paste0(
    "species|spp?|taxon|taxa|(?:scientific|valid|latin|common|accepted|vernacular) ?name|genus species|binomial|",
    "otu|asv|zotu|feature|organism|art|arten|artname|espece|especie|specie|soort|laji|gatunek|druh|",
    "\u0432\u0438\u0434|\u7269\u79cd|\u7a2e|\u7a2e\u540d"
  ),
  abundance = paste0(
    "abundance|abund|density|biomass|count|value|n|number|num|individuals?|catch|cpue|reads?|cover|quantity|",
    "concentration|abundanz|anzahl|dichte|biomasse|individuen|wert|abondance|densite|effectif|abundancia|densidade?|",
    "biomasa|biomassa|conteo|cantidad|individuos|abbondanza|aantal|antal|antall|lukumaara|liczba|",
    "\u0447\u0438\u0441\u043b\u0435\u043d\u043d\u043e\u0441\u0442\u044c|\u6570\u91cf|\u500b\u4f53\u6570"
  ),
  # What tells samples, or series, apart.
  label = paste0(
    "replicate|rep|site|(?:sub)?plot|pot|block|tank|well|flask|jar|bottle|vial|pond|lake|station|transect|quadrat|",
    "location|locality|mesocosm|microcosm|chemostat|culture|community|mix|mixture|treatment|trial|experiment|run|",
    "series|subject|host|mouse|patient|sample|haul|standort|probe|becken|flache|replikat|parcelle|echantillon|sitio|",
    "label|parcela|muestra|replica|estacion|tanque|amostra|campione|locatie|monster"
  ),
  identifier = "id|no|nr|index|row|record|key|code|lfd nr|numero|nummer|(?:[a-z]+ )+(?:id|code|no|nr)|id(?: [a-z]+)+",
  coordinate = paste0(
    "(?:decimal )?(?:lat|latitude|lon|long|lng|longitude)|easting|northing|utm(?: [a-z]+)?|[xy] coord(?:inate)?|",
    "latitud|longitud|breitengrad|langengrad|elevation|elev|altitude"
  ),
  effort = paste0(
    "(?:[a-z]+ )*effort(?: [a-z]+)*|(?:n )?(?:net|trap|hook|tow|haul)s|(?:trap|net|party) ?(?:night|day|hour)|",
    "(?:number of |num )(?:observer|trap|net|hook)|",
    "(?:filtered )?(?:volume|vol)(?: filtered)?(?: m?l| m3)?|litre|liter|area(?: m2)?|duration|aufwand|fangaufwand|",
    "netze|fallen|volumen|esfuerzo|esforco|sforzo|inspanning"
  ),
  depth = paste0(
    "(?:(?:sequencing|seq|read) )?depth|(?:library|lib) ?size|(?:n |total )?reads|num otus|tiefe|profondeur|profundidad"
  ),
  spread = "(?:[a-z0-9]+ )+(?:sd|se|sem|stdev)",
  # What is measured beside species, and may be meant as a covariate.
  environment = paste0(
    "(?:[a-z]+ )?temp(?:eratur[ea]?)?(?: c)?|t ?\u00b0.*|p ?h|secchi|salinity|rain(?:fall)?|precipitation|wind|",
    "richness|(?:total|number of) species"
  ),
  unit = "unit|einheit|unite|unidad",
  total = paste0(
    "(?:grand |row |sub ?)?total(?: (?:count|abundance|catch|individual|n))?|sum|summe|gesamt|insgesamt|somme|",
    "suma|soma|totale|totaal|totalt|summa|razem|\u0438\u0442\u043e\u0433\u043e|\u0432\u0441\u0435\u0433\u043e|",
    "\u5408\u8ba1|\u5408\u8a08"
  ),
  nothing = "none|nothing|empty|no (?:catch|capture|animal)|keine|aucune?|ningun[oa]?",
  all = "all|both|alle|tous|todos",
  taxonomy = paste0(
    "taxonomy|(?:consensus )?lineage|domain|kingdom|phylum|division|class|order|family|genus|guild|sequence|",
    "(?:functional|taxonomic|trophic) (?:group|level)|rank ?\\d*|author|authority|familie|famille|familia|gattung"
  ),
  # What divides the animals of one species in one sample.
  trait = paste0(
    "sex|(?:life ?)?stage|instar|age(?: class)?|(?:[a-z]+ )*(?:length|size|weight|mass|width)(?: [a-z]+)*|tag id|",
    "geschlecht|stadium|alter|lange|gewicht|sexe|stade|taille|longueur|poids|sexo|talla|peso"
  ),
  remark = paste0(
    "note|comment|remark|observer|counter|collector|analyst|recorder|(?:recorded|counted|identified) by|unit|flag|",
    "source|method|sd|se|bemerkung(?:en)?|notiz(?:en)?|kommentar|beobachter|einheit|remarque|commentaire|",
    "observateur|nota|comentario|observador|observacione|opmerking(?:en)?"
  )
)

name_frame <- paste0(
  "^(?:(?:sample|sampling|survey|collection|event|obs|observation|elapsed|count|id|n) )?(?:%s)s?",
  "(?: ?(?:id|no|nr|number|code|name|label|desc))?$"
)

time_kinds <- c("year", "month", "quarter", "week", "day", "day_of_year", "hour", "minute", "date", "time")

accented <- paste0(
  "\u00e0\u00e1\u00e2\u00e3\u00e4\u00e5\u00e7\u00e8\u00e9\u00ea\u00eb\u00ec\u00ed\u00ee\u00ef\u00f1\u00f2\u00f3",
  "\u00f4\u00f5\u00f6\u00f8\u00f9\u00fa\u00fb\u00fc\u0144\u0105\u0119"
)

# What is left of a name without its case, its accents, and the choice among spaces, points and underscores.
name_key <- function(names) {
  folded <- chartr(accented, "aaaaaaceeeeiiiinoooooouuuunae", tolower(enc2utf8(names)))
  trimws(gsub("[ ._]+", " ", gsub("[\u0300-\u036f]", "", folded, perl = TRUE)))
}

# Also without units in brackets, and with camelCase taken apart.
plain_words <- function(names) {
  bare <- gsub("(?<=.) *[[(].*|^# ?", "", names, perl = TRUE)
  name_key(gsub("(?<=[a-z])(?=[A-Z])|[-/]", " ", bare, perl = TRUE))
}

is_named <- function(names, kinds) {
  grepl(sprintf(name_frame, paste(vocabulary[kinds], collapse = "|")), plain_words(names), perl = TRUE)
}

# Also time_h and days since start. A name such as day 3 is one time, and not a column of them.
is_time_name <- function(names) {
  opens <- grepl("^(t$|t (s|min|h|d)$|(time|year|month|week|day|hour|date)s? [^0-9])", plain_words(names))
  opens | is_named(names, time_kinds)
}

# Latin binomials, lineages, sequences, and numbered taxa such as ASV_12.
looks_like_taxon <- function(names) {
  binomial <- "^[A-Z](?:[a-z]{2,}|[.])[ _.](?:[a-z]{2,}(?:us|a|um|is|i|ae|ns|x|er|es|or)|spp?[.]?)(?:$|[ _.])"
  numbered <- "^(?i:z?otu|asv|sv|sp|species|taxon|seq|denovo)[-_. ]?\\d+$"
  grepl(paste(binomial, numbered, "^[a-z]__|^[ACGT]{20,}$|^[0-9a-f]{32}$", sep = "|"), names, perl = TRUE)
}
