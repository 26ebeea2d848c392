"""The English and German words that people use in tables of weighings, grouped by what they stand for.

Words are in lower case, with ae, oe, ue and ss. A compound such as "Wassertemperatur" needs no entry.
"""

import re
from functools import lru_cache

_WORDS = {
    "mass": "mass masses weight weights wt wgt weighing weighings weighed m w masse massen gewicht gewichte "
    "waegung waegungen waege einwaage auswaage",
    "net": "net netto difference diff delta δ increment differenz zunahme",
    "reading": "x reading readings value values display wert werte anzeige ablesung data daten",
    "empty": "tare tara empty dry without leer leerer leeres trocken ohne",
    "full": "gross brutto filled full wet plus with and voll voller volles gefuellt gefuellter gefuelltes "
    "mit und",
    "before": "before initial start pre begin vor vorher anfang anfangs beginn",
    "after": "after final end post nach nachher ende",
    "total": "total totals cumulative cumulated cum running accumulated sum gesamt summe kumuliert",
    "vessel": "vessel beaker vial tube container bottle boat cup dish gefaess becher becherglas flasche",
    "flask": "flask kolben messkolben pycnometer pyknometer cylinder zylinder messzylinder",
    "device": "pipette pipettes pipet pipettor pipetter micropipette pipetten burette buret buerette "
    "dispenser "
    "syringe item device instrument equipment glassware geraet geraete pruefling pruefmittel vollpipette",
    "id": "id identifier identification inventory inv inventar asset tag kennung",
    "number": "no nr num number nummer n i index idx lfd pos",
    "serial": "serial sn serien",
    "model": "model modell maker manufacturer make brand hersteller",
    "type": "type typ kind art name",
    "water": "water wasser aqua",
    "liquid": "liquid fluid solvent solution medium substance reagent fluessigkeit fluessigkeits loesung",
    "air": "air room ambient lab environment luft raum umgebung umgebungs labor",
    "temperature": "temperature temperatures temp temperatur",
    "humidity": "humidity hum humid rh rf feuchte feuchtigkeit",
    "pressure": "pressure press barometric atmospheric baro druck",
    "density": "density rho dichte",
    "evaporation": "evaporation evap loss verdunstung verdunstungs verlust",
    "volume": "volume volumes vol v volumen",
    "target": "target expected setting setpoint selected requested commanded intended desired programmed "
    "apparent indicated dial "
    "theoretical theory ideal mark soll marke einstellung eingestellt eingestelltes",
    "nominal": "nominal nom nenn capacity range size bereich",
    "extreme": "min max minimum maximum minimal maximal spannweite count anzahl",
    "level": "mid middle medium low high mitte",
    "measured": "measured actual observed recorded real true raw ist gemessen gemessene gemessenes",
    "calculated": "calculated calc computed corrected converted berechnet berechnetes korrigiert korrigierte",
    "statistic": "mean means average averages avg ave median sd std stdev stddev cv rsd variance subtotal "
    "mittel mittelwert durchschnitt standardabweichung stabw vk variationskoeffizient moyenne",
    "error": "error errors err deviation dev accuracy inaccuracy precision imprecision trueness bias offset "
    "tolerance tol limit limits spec uncertainty z factor correction pass fail passed verdict within "
    "abweichung fehler richtigkeit praezision toleranz grenze unsicherheit faktor korrektur bewertung",
    "result": "result results ergebnis ergebnisse",
    "repeat": "repeat repeats rep reps replicate replicates replication repetition trial trials run runs "
    "test "
    "tests measurement measurements meas attempt try fill filling delivery aliquot cycle series step shot "
    "messung messungen versuch wiederholung wdh durchgang lauf reihe serie fuellung pruefung",
    "set": "set tip tips spitze spitzen satz",
    "sample": "sample samples probe",
    "channel": "channel ch chan kanal",
    "channels": "channels kanaele",
    "direction": "direction richtung",
    "stage": "stage phase",
    "date": "date datum",
    "time": "time timestamp clock elapsed zeit uhrzeit",
    "note": "note notes comment comments remark remarks bemerkung bemerkungen kommentar notiz anmerkung",
    "operator": "operator technician analyst tester user pruefer bearbeiter bediener",
    "unit": "unit units einheit",
    "balance": "balance scale waage",
    "other": "thermometer barometer hygrometer sensor lot charge certificate due next last previous faellig "
    "naechste letzte signature signed approved checked reviewed unterschrift geprueft readability "
    "resolution duration dauer exported printed created revision version page seite",
    "filler": "sheet blatt of the in at for per a from by der des die das bei fuer von im relative rel "
    "dispensed delivered "
    "dispense pipetted transferred added distilled deionized deionised di pure calibration kalibrierung "
    "kalibrier gravimetric check table tabelle mess pruef s % dosiert dosierte abgegeben",
}
_CONCEPTS = {word: concept for concept, names in reversed(_WORDS.items()) for word in names.split()}
_LONGEST_COMPOUND = 40

SYMBOLS = {
    re.compile(pattern): f" {word} "
    for pattern, word in {
        "[Hh]2[Oo]": "water",
        r"(?:±|\+/-) *\d[\d.,]*": "",
        r"\+(?!/?-)": "plus",
        "[xV][\u0304\u0305]|[Øø⌀]": "mean",
        "\u03c3": "sd",
    }.items()
}
PHRASES = {
    re.compile(rf"\b(?:{pattern})\b"): words
    for pattern, words in {
        "(?:test|set|pruef) ?(?:vol|volume|volumen|point|punkt)": "target volume",
        "t ?(?:w|water|wasser|liquid)": "water temperature",
        "t ?(?:a|l|air|luft|room|amb)": "air temperature",
        "s n": "serial",
        "specific gravity|spezifisches gewicht": "density",
        "(?:test|pruef) ?(?:liquid|fluid|solution|medium|fluessigkeit)": "liquid",
        "standard dev(?:iation)?|st dev|coefficient of variation|x bar": "sd",
        "weigh(?:ing)? boat": "boat",
        "r h|r f": "rh",
    }.items()
}
_SERVICE = (
    r"(?:the |der |dem )?(?:re)?(?:adjust|service|servicing|repair|cal|maint|just|wartung|repar|kalib)\w*"
)
STAGES = {
    "as-found": re.compile(
        rf"\b(?:as ?(?:found|received)|on (?:arrival|receipt)|incoming|(?:before|pre|vor) ?{_SERVICE}"
        r"|eingangs?(?:pruefung|zustand|kalibrierung|messung)?|(?:bei )?anlieferung\w*|wie vorgefunden)\b"
    ),
    "as-left": re.compile(
        rf"\b(?:as ?(?:left|returned)|outgoing|(?:after|post|nach) ?{_SERVICE}"
        r"|ausgangs?(?:pruefung|kalibrierung)?|endpruefung|(?:bei )?auslieferung\w*)\b"
    ),
}
STAGE_WORDS = {
    **dict.fromkeys(("found", "af", "before", "pre", "initial", "vor", "vorher"), "as-found"),
    **dict.fromkeys(("left", "al", "after", "post", "final", "adjusted", "nach", "nachher"), "as-left"),
}
"""What names a stage only in a column that is known to hold stages."""
OTHER_LIQUID = re.compile(
    r"\b(?:\d+ % )?(?:m?ethanol|etoh|meoh|(?:iso)?propanol|ipa|acetone?|acetonitrile?|dmso|dmf|thf|glycerol"
    r"|gl[yi][cz]erine?|peg|oil|oel|toluene|toluol|he(?:x|pt)ane?|chloroform|pbs|saline|buffer|puffer|serum"
    r"|blood|blut|plasma|milk|milch|mercury|quecksilber|al[ck]ohol|gly[ck]ol|dichloromethane?|dcm|acetate?"
    r"|sucrose|saccharose|glu[ck]ose|nacl|brine|tween|triton|honey|honig|syrup|sirup|xylene|xylol|butanol"
    r"|octanol|benzene|cyclohexane?|diesel|kerosene|ether|acid|saeure|silicone|\w+oel)\b(?: \d+ %)?"
)
WEIGHED_SUBSTANCE = re.compile(
    r"\b(?:of(?: the)?|von|plus|with|mit) "
    r"(?!drop|tropf|content|inhalt|dos[ei]|dispens|deliver|portion|transfer|each|lid|cap|stop|deckel|load"
    r"|plate|well|cover|pan|receiv|eppendorf|tare)([a-z]{3,})\b"
)
"""In a heading of masses, the word that may name the liquid, as in "Weight of latex"."""
DOUBTFUL_ROW = re.compile(
    r"\b(?:exclu|discard|invalid|outlier|ignore|omit|reject|void|not (?:use|count|valid)|don t use"
    r"|pre ?wet|blank"
    r"|evaporation|warm ?up|verw[eo]rf|ungueltig|ausreisser|gestrichen|nicht (?:wert|verwend|gewertet)|blind"
    r"|vorbenetz|leerwert|verdunstung)"
)
"""Words that say that a row may not be meant to count."""
EXCLUDED = re.compile(
    r"^(?!.*\b(?:(?:none|nothing|not|never|nicht|kein\w*|no(?! \d))(?: \w+){0,2} "
    r"(?:exclu|discard|omit|ignor|verworf|ausgeschl|gestrich)|(?:tips?|spitzen?|pre ?wet\w*)\b))"
    r".*\b(?:excluded?|discarded|omitted|ignored|not counted|verworfen|ausgeschlossen|gestrichen"
    r"|nicht (?:gewertet|werten))\b"
)
"""The plainest of those, which count in any column and outside the table, unless they are denied."""
NUMBERED_WEIGHING = re.compile(
    r"\b(?:weighings?|measurements?|readings?|values?|rep\w*|trials?|rows?|no|nr|messung|waegung|wert) \d"
)
DISPENSES = (
    r"(?:(?:(?:number|no|num|n|anzahl)(?: of| der)? )?"
    r"(?:dispenses|dispensings|deliveries|shots|strokes|aliquots|huebe|dosierungen|abgaben)"
    r"|(?:dispense|shot|stroke) count|hubzahl)"
    r"(?: (?:(?:per|pro|je|in each) )?(?:weighing|measurement|reading|vial|tube|waegung|messung))?"
)
"""The pattern of a heading or label for the number of dispenses in one weighing."""


@lru_cache(maxsize=4096)
def concepts_of(word: str) -> tuple[str, ...]:
    """What the word, or each part of a compound, stands for. Empty for a word that is not known."""
    if word in _CONCEPTS:
        return (_CONCEPTS[word],)
    for split in range(len(word) - 2, 2, -1) if len(word) < _LONGEST_COMPOUND else ():
        if word[:split] in _CONCEPTS and (rest := concepts_of(word[split:])):
            return (_CONCEPTS[word[:split]], *rest)
    return ()
