"""Made-up tables in the layouts that labs use. Each must give exactly the masses that were written."""

import pytest

V100, N100 = "--volume 100ul", "--nominal 100ul"
FLASK, PIPET = "--kind flask --class A --volume 50ml", "--kind one-mark-pipette --class A --volume 10ml"
ONE = {100: [99.7, 99.8, 99.5, 99.9]}
TWO = {100: [99.7, 99.8, 99.5], 10: [9.9, 10.1, 9.8]}
FILLS = {50_000: [49_851, 49_862, 49_845]}
TENS = {10_000: [9971, 9965, 9980]}


def under(header, suffix=""):
    return f"{header}\n1,99.7{suffix}\n2,99.8{suffix}\n3,99.5{suffix}\n4,99.9{suffix}\n"


PLAIN = under("No,Mass (mg)")

HEADINGS = [
    *("Actual mass (mg)", "measured_weight_mg", "Weight of water dispensed / mg", "H2O (mg)", "mg", "m [mg]"),
    *("Balance reading (mg)", "Messwert [mg]", "Wägewert in mg", "Auswaage (mg)", "Δm (mg)", "netWeightMg"),
    *("Weight", "Gewicht", "water_mass", "Wt. (mg)", "Result (mg)", "Istgewicht mg", "Sartorius (mg)"),
]

LAYOUTS = {
    "a column for each volume": (
        "Rep,100uL,10uL\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8",
        f"{N100} --unit mg",
        TWO,
    ),
    "headings in capitals": (
        "NO,100 µl,10 µl\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8".upper(),
        f"{N100} --unit mg",
        TWO,
    ),
    "a column whose words look like labels": (
        under("No,Location,Mass (mg),Tip type", ",200 µl filter").replace(",99", ",Lab 2,99"),
        V100,
        ONE,
    ),
    "rows called max and min": (
        ",Volume (µl),Reading 1,Reading 2,Reading 3,Mean (mg)\nMax,100,99.7,99.8,99.5,99.67\n"
        "Min,10,9.9,10.1,9.8,9.93",
        N100,
        TWO,
    ),
    "columns called max and min": (
        "Setting,Max,Min\nVolume (µl),100,10\nx1,99.7,9.9\nx2,99.8,10.1\nx3,99.5,9.8\nMean,99.67,9.93",
        f"{N100} --unit mg",
        TWO,
    ),
    "the extremes below": (f"{PLAIN}Mean,99.7\nMin,99.5\nMax,99.9", V100, ONE),
    "volumes and units": ("mass_100ul_g,mass_10ul_g\n.0997,.0099\n.0998,.0101\n.0995,.0098", N100, TWO),
    "shares of nominal": ("#,100 %,10 %\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8", f"{N100} --unit mg", TWO),
    "bare volumes as headings": ("No,100,10\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8", f"{N100} --unit mg", TWO),
    "bare volumes alone": ("100,10\n99.7,9.9\n99.8,10.1\n99.5,9.8", f"{N100} --unit mg", TWO),
    "V and a number": ("V100,V10\n99.7,9.9\n99.8,10.1\n99.5,9.8", f"{N100} --unit mg", TWO),
    "volumes above the row numbers": (
        "100 µl,Mass (mg),,10 µl,Mass (mg)\n1,99.7,,1,9.9\n2,99.8,,2,10.1\n3,99.5,,3,9.8",
        N100,
        TWO,
    ),
    "letters": ("A,B\n99.7,99.5\n99.8,99.9", f"{V100} --unit mg", ONE),
    "numbered weighings": (under("Weighing #,Weight (mg)"), V100, ONE),
    "a mean below its label": ("Mass (mg)\n99.7\n99.8\n99.5\n99.9\nMean\n99.7", V100, ONE),
    "a mean before its label": ("Mass (mg),\n99.7,\n99.8,\n99.5,\n99.9,\n99.7,Mean", V100, ONE),
    "a mean as a symbol": (f"{PLAIN}x\u0304,99.73", V100, ONE),
    "a printout with labels": ("Net: 99.7 mg\nNet: 99.8 mg\nNet: 99.5 mg\nNet: 99.9 mg", V100, ONE),
    "unit in the title": ("Weights in mg\n\n,100 µl,10 µl\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8", N100, TWO),
    "a row of units": ("No,100 µl,10 µl\n,mg,mg\n1,99.7,9.9\n2,99.8,10.1\n3,99.5,9.8", N100, TWO),
    "volumes over two columns": (
        ",100 µl,,10 µl,\nNo,Mass (mg),Volume (µl),Mass (mg),Volume (µl)\n"
        "1,99.7,100.01,9.9,9.93\n2,99.8,100.11,10.1,10.13\n3,99.5,99.81,9.8,9.83\nMean,99.67,99.98,9.93,9.96",
        N100,
        TWO,
    ),
    "columns of unequal length": ("Tip 1,Tip 2\n99.7,99.9\n99.8,\n99.5,", f"{V100} --unit mg", ONE),
    "sets with their mean": ("Set 1 (mg),Set 2 (mg),Mean\n99.7,99.5,99.6\n99.8,99.9,99.85", V100, ONE),
    "repeats across": ("Volume (µl),W1,W2,W3,SD\n100,99.7,99.8,99.5,0.15\n10,9.9,10.1,9.8,0.15", N100, TWO),
    "numbered repeats": ("Setting (µl),1,2,3\n100,99.7,99.8,99.5\n10,9.9,10.1,9.8", f"{N100} --unit mg", TWO),
    "numbered under a heading": (
        ",Masse (mg),,\nSoll (µl),1,2,3\n100,99.7,99.8,99.5\n10,9.9,10.1,9.8",
        N100,
        TWO,
    ),
    "one merged heading": ("Target (µl),Weighings (mg),,\n100,99.7,99.8,99.5\n10,9.9,10.1,9.8", N100, TWO),
    "rows labelled by volume": ("100 µl,99.7,99.8,99.5\n10 µl,9.9,10.1,9.8", f"{N100} --unit mg", TWO),
    "ordinals": ("Volume,1st,2nd,3rd\n100 µl,99.7,99.8,99.5\n10 µl,9.9,10.1,9.8", f"{N100} --unit mg", TWO),
    "volumes in the first row": (
        "Volume (µl),100,10\nTrial 1,99.7,9.9\nTrial 2,99.8,10.1\nTrial 3,99.5,9.8\nAverage,99.67,9.93",
        f"{N100} --unit mg",
        TWO,
    ),
    "one row": ("Mass (mg),99.7,99.8,99.5,99.9", V100, ONE),
    "side by side": (
        "Volume (µl),Mass (mg),,Volume (µl),Mass (mg)\n100,99.7,,10,9.9\n100,99.8,,10,10.1\n100,99.5,,10,9.8",
        N100,
        TWO,
    ),
    "side by side without a gap": (
        "Volume (µl),Mass (mg),Volume (µl),Mass (mg)\n100,99.7,10,9.9\n100,99.8,10,10.1\n100,99.5,10,9.8",
        N100,
        TWO,
    ),
    "captions side by side": (
        "100 µl,,,10 µl,\nNo,Mass (mg),,No,Mass (mg)\n1,99.7,,1,9.9\n2,99.8,,2,10.1\n3,99.5,,3,9.8",
        N100,
        TWO,
    ),
    "a table for each volume": (
        "Pipette check\n\nTest volume:,100 µl\nNo,Mass (mg)\n1,99.7\n2,99.8\n3,99.5\nMean,99.67\nCV "
        "%,0.15\n\n"
        "Test volume:,10 µl\nNo,Mass (mg)\n1,9.9\n2,10.1\n3,9.8\nMean,9.93\nCV %,1.5",
        N100,
        TWO,
    ),
    "sections": ("No,Mass (mg)\n100 µl,\n1,99.7\n2,99.8\n3,99.5\n10 µl,\n1,9.9\n2,10.1\n3,9.8", N100, TWO),
    "merged volumes": ("Volume (µl),Mass (mg)\n100,99.7\n,99.8\n,99.5\n10,9.9\n,10.1\n,9.8", N100, TWO),
    "subtotals": (
        "Volume (µl),Rep,Mass (mg)\n100,1,99.7\n100,2,99.8\n100,3,99.5\n100,mean,99.67\n"
        "10,1,9.9\n10,2,10.1\n10,3,9.8\n10,mean,9.93",
        N100,
        TWO,
    ),
    "volumes without a unit": (
        "volume,mass_mg\n100,99.7\n100,99.8\n100,99.5\n10,9.9\n10,10.1\n10,9.8",
        N100,
        TWO,
    ),
    "a robot's export": (
        "timestamp,target_volume_ml,replicate,mass_g,measured_volume_ul,error_pct,liquid,density,speed\n"
        + "".join(
            f"2026-03-02T10:0{n}:00,{ul / 1000},{n},{mg / 1000:.4f},{mg / 0.998:.5f},"
            f"{mg / ul - 1:.3f},water,0.998,{ul}\n"
            for ul, masses in TWO.items()
            for n, mg in enumerate(masses)
        ),
        N100,
        TWO,
    ),
    "grams and milligrams": ("mass_g,mass_mg\n0.0997,99.7\n0.0998,99.8\n0.0995,99.5\n0.0999,99.9", V100, ONE),
    "a column of units": (under("n,value,unit", ",mg"), V100, ONE),
    "the expected mass": (under("n,Observed mass (mg),Expected mass (mg)", ",99.7"), V100, ONE),
    "the volumes found": ("Mass (mg),Volume (µl)\n99.7,100.0\n99.8,100.1\n99.5,99.8\n99.9,100.2", V100, ONE),
    "an index without a heading": (",mass_mg\n0,99.7\n1,99.8\n2,99.5\n3,99.9", V100, ONE),
    "no header": ("1\t99.7\n2\t99.8\n3\t99.5\n4\t99.9", f"{V100} --unit mg", ONE),
    "spaces": ("No Mass (mg)\n1 99.7\n2 99.8\n3 99.5\n4 99.9", V100, ONE),
    "Markdown": (
        "| No | Mass (mg) |\n|---|---|\n| 1 | 99.7 |\n| 2 | 99.8 |\n| 3 | 99.5 |\n| 4 | 99.9 |",
        V100,
        ONE,
    ),
    "a heading on two lines": (under(",Net,Water\nNo,mass (mg),temp. (°C)", ",21.3"), V100, ONE),
    "rows left over in a form": (f"{PLAIN}5,\n6,\nMean,99.73", V100, ONE),
    "German summaries": (
        f"{PLAIN}\nMittelwert,99.73\nStandardabweichung,0.17\nIstvolumen (µl),100.04\nR [%],0.04\ns,0.17\n"
        "Bewertung,i.O.",
        V100,
        ONE,
    ),
    "a mean without a label": (f"{PLAIN},99.725\n,0.17", V100, ONE),
    "a summary at the side": (
        "No,Mass (mg),,Mean,99.73\n1,99.7,,SD,0.17\n2,99.8,,Z,1.0031\n3,99.5,,,\n4,99.9,,,",
        V100,
        ONE,
    ),
    "a table of Z": (f"{PLAIN}\nTemperature (°C),Z\n20,1.0028\n21,1.0030\n22,1.0033", V100, ONE),
    "the size in the title": (f"Pipette 200 µl\n\n{PLAIN}", V100, ONE),
    "a remark": ("No,Mass (mg),Comment\n1,99.7,new box of tips\n2,99.8,\n3,99.5,\n4,99.9,", V100, ONE),
    "tips": ("Tip,Mass (mg)\n1,99.7\n1,99.8\n2,99.5\n2,99.9", V100, ONE),
    "a tube for each": (
        "Tube,Before (g),After (g)\n1,1,1.0997\n2,1.1,1.1998\n3,1,1.0995\n4,1,1.0999",
        V100,
        ONE,
    ),
    "totals from zero": ("Mass (g)\n0.0997\n0.1995\n0.2990\n0.3989", V100, ONE),
    "totals after a zero": ("Mass (g)\n0\n0.0997\n0.1995\n0.2990\n0.3989", V100, ONE),
    "totals that fall": ("Mass (g)\n20\n19.9003\n19.8005\n19.7010\n19.6011", V100, ONE),
    "totals with differences": (
        "Total (g),Difference (g)\n5,\n5.0997,0.0997\n5.1995,0.0998\n5.2990,0.0995\n5.3989,0.0999",
        V100,
        ONE,
    ),
    "readings with their net": (
        "Reading (g),Net (mg)\n5,\n5.0997,99.7\n5.1995,99.8\n5.2990,99.5\n5.3989,99.9",
        V100,
        ONE,
    ),
    "totals for each volume": (
        "No,100 µl (g),10 µl (g)\n0,5,6\n1,5.0997,6.0099\n2,5.1995,6.0200\n3,5.2990,6.0298",
        N100,
        TWO,
    ),
    "totals across": (
        "Target (µl),m0 (g),m1 (g),m2 (g),m3 (g)\n100,5,5.0997,5.1995,5.299\n10,6,6.0099,6.02,6.0298",
        N100,
        TWO,
    ),
    "a beaker as heavy as a delivery": (
        "Step,Mass (g)\nEmpty beaker,10.1\n1,20.071\n2,30.036\n3,40.016",
        PIPET,
        TENS,
    ),
    "a beaker that is never emptied": (
        "Beaker (g),Beaker + water (g)\n30,39.971\n30,49.936\n30,59.916",
        PIPET,
        TENS,
    ),
    "m1 and m2": ("m1 (g),m2 (g)\n38.1,87.951\n38.1,87.962\n38.2,88.045", FLASK, FILLS),
    "own words for tare and gross": (
        "rep,empty_bottle_mass,water_filled_mass\n1,38.1,87.951\n2,38.1,87.962\n3,38.2,88.045",
        FLASK,
        FILLS,
    ),
    "a mass beside a tare": ("Tara (g),Gewicht (g)\n38.1,87.951\n38.1,87.962\n38.2,88.045", FLASK, FILLS),
    "one tare in a column": ("Leer [g],Kolben mit Wasser [g]\n38.1,87.951\n,87.962\n,87.945", FLASK, FILLS),
    "one tare above": ("Empty flask (g),38.1\n\nFill,Filled (g)\n1,87.951\n2,87.962\n3,87.945", FLASK, FILLS),
    "fills across": (
        "Empty (g),Filled 1 (g),Filled 2 (g),Filled 3 (g)\n38.1,87.951,87.962,87.945",
        FLASK,
        FILLS,
    ),
    "empty and filled in turn": (
        "State,Mass (g)\nempty,38.1\nfilled,87.951\nempty,38.1\nfilled,87.962\nempty,38.2\nfilled,88.045",
        FLASK,
        FILLS,
    ),
    "a student's report": (
        "Calibration of a 10 mL pipet\n,Trial 1,Trial 2,Trial 3,Average\nMass of beaker (g),30,31,32,31\n"
        "Mass of beaker and water (g),39.971,40.965,41.98,40.972\nMass of water (g),9.971,9.965,9.98,9.972\n"
        "Temperature of water (°C),21.3,21.3,21.3,21.3\nDensity of water (g/mL),0.9979,0.9979,0.9979,\n"
        "Volume delivered (mL),9.992,9.986,10.001,9.993",
        PIPET,
        TENS,
    ),
    "a form for one weighing": ("Leergewicht (g),38.1\nVollgewicht (g),87.951", FLASK, {50_000: [49_851]}),
    "a burette from its zero": (
        "Mark (ml),Mass (g)\n0,35\n10,44.971\n20,54.94\n25,59.93",
        "--kind burette --class A --nominal 25ml --division 0.1ml",
        {10_000: [9971], 20_000: [19_940], 25_000: [24_930]},
    ),
    "channels across": (
        "No,Ch 1 (mg),Ch 2 (mg)\n1,99.7,99.5\n2,99.8,99.9",
        V100,
        {100: [99.7, 99.8], (100, 2): [99.5, 99.9]},
    ),
    "channels down": (
        "Kanal,Messung 1,Messung 2\nA,99.7,99.8\nB,99.5,99.9",
        f"{V100} --unit mg",
        {100: [99.7, 99.8], (100, 2): [99.5, 99.9]},
    ),
    "channels from 0": (
        "channel,mass_mg\n0,99.7\n1,99.5\n0,99.8\n1,99.9",
        V100,
        {100: [99.7, 99.8], (100, 2): [99.5, 99.9]},
    ),
    "wells": (
        "well,mass_mg\nA1,99.7\nH12,99.5\nA1,99.8\nH12,99.9",
        f"{V100} --kind liquid-handler --column channel=well",
        {100: [99.7, 99.8], (100, 96): [99.5, 99.9]},
    ),
    "stages across": (
        "No,As found (mg),As left (mg)\n1,95,99.7\n2,95,99.8\n3,96,99.5\n4,95,99.9",
        f"{V100} --stage as-left",
        ONE,
    ),
    "stages in German": (
        f"Vor Justierung\nNo,Mass (mg)\n1,95\n2,96\n\nNach der Justierung\n{PLAIN}",
        f"{V100} --stage as-left",
        ONE,
    ),
    "devices across": (
        "Pipette A (mg),Pipette B (mg)\n95,99.7\n95,99.8\n96,99.5\n95,99.9",
        f"{V100} --id B",
        ONE,
    ),
    "a form for each device": (
        f"Serial no,K1\nNo,Mass (mg)\n1,95\n2,96\n\nSerial no,K2\n{PLAIN}",
        f"{V100} --id K2",
        ONE,
    ),
    "Mettler log": (
        "S S     0.0997 g\r\nS S     0.0998 g\r\nT S     0.0998 g\r\nS S     0.0995 g\r\nS S     0.0999 "
        "g\r\n",
        V100,
        ONE,
    ),
    "Sartorius log of totals": (
        "".join(f"N     + {g:8.4f} g  \r\n" for g in (0, 0.0997, 0.1995, 0.299, 0.3989)),
        V100,
        ONE,
    ),
    "Sartorius log without marks": (
        "".join(f"+ {g:8.4f} g  \r\n" for g in (0.0997, 0.0998, 0.0995, 0.0999)),
        V100,
        ONE,
    ),
    "log with zeros and times": (
        "".join(
            f"[10:00:0{n}.120] ST,+000.00000  g\n[10:00:0{n}.900] ST,+{mg / 1000:09.5f}  g\n"
            for n, mg in enumerate(ONE[100])
        ),
        V100,
        ONE,
    ),
    "printout": (
        "Date 02.03.2026\nBalance ID 4711\n"
        + "".join(
            f"G     + {5 + mg / 1000:8.4f} g  \nT     +   5.0000 g  \nN     + {mg / 1000:8.4f} g  \n"
            for mg in ONE[100]
        ),
        V100,
        ONE,
    ),
    "numbered printout": ("001   0.0997 g\n002   0.0998 g\n003   0.0995 g\n004   0.0999 g", V100, ONE),
}


@pytest.mark.parametrize(("table", "flags", "masses"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_gives_its_masses(evaluate, table, flags, masses):
    assert evaluate(table, flags).masses == masses


@pytest.mark.parametrize("heading", HEADINGS)
def test_own_words_for_the_mass(evaluate, heading):
    assert evaluate(under(f"No,{heading}"), V100).masses == ONE


ABOVE = {
    "labels": "Pipette ID,K-7\nDate,02.03.2026\nWater temp. (°C),22.8\nRoom temp.,23.0,°C\nRH,57 %\n"
    "Pressure,96.8,kPa",
    "German, in two columns": (
        "Prüfprotokoll\nSeriennummer:,K-7,,Prüfdatum:,2.3.2026\nWassertemperatur:,22.8 "
        "°C,,Lufttemperatur:,23 °C\n"
        "Luftfeuchte [%]:,57,,Luftdruck [hPa]:,968\nWaage:,AX 26,,Nächste Prüfung:,2.3.2027"
    ),
    "a row of their own": "Device,Date,T water,T air,Humidity,p (mbar)\nK-7,2026-03-02,22.8,23,57,968",
    "comments": "# id: K-7\n# date: 2026-03-02\n# water = 22.8 C\n# air = 23 C\n# humidity: 57%\n# "
    "pressure: 968 hPa",
    "one line": '"Pipette no: K-7; Date: 2 March 2026; Water 22.8 °C, air 23.0 °C, 57 % RH, 968 hPa"',
}


@pytest.mark.parametrize("below", [False, True])
@pytest.mark.parametrize("block", ABOVE.values(), ids=ABOVE)
def test_room_device_and_date_beside_the_table(evaluate, block, below):
    outcome = evaluate(f"{PLAIN}\n{block}" if below else f"{block}\n\n{PLAIN}", V100, room=False)
    assert outcome.masses == ONE
    first = outcome.result["measurements"][0]
    assert [first[key] for key in ("water_c", "air_c", "humidity_pct", "pressure_hpa")] == [22.8, 23, 57, 968]
    assert (outcome.result["device"]["id"], outcome.result["started"][:10]) == ("K-7", "2026-03-02")


def test_each_table_takes_its_own_room(evaluate):
    tables = "100 µl\nMass (mg)\n99.7\n99.8\n{}\n10 µl\nMass (mg)\n9.9\n10.1\n{}"
    flags = f"{N100} --air 21.6 --humidity 54 --pressure 1007"
    for table in (
        "Water,21.4\n" + tables.format("Water,21.8", ""),
        tables.format("Water,21.4", "Water,21.8"),
    ):
        measurements = evaluate(table, flags, room=False).result["measurements"]
        assert [m["water_c"] for m in measurements] == [21.4, 21.4, 21.8, 21.8]


def test_the_size_in_a_title_chooses_the_limits(evaluate):
    device = evaluate(f"Pipette 20-200 µl\n\n{PLAIN}", V100).result["device"]
    assert (device["nominal_ul"], device["variable"]) == (200, True)


@pytest.mark.parametrize("masses", [[0, 99.7, 99.8], [0, 99.7, 0, 99.8], [99.7, 50, 0.1], [50, 99.7, 99.8]])
def test_a_delivery_that_failed_is_never_taken_for_a_tare(evaluate, masses):
    outcome = evaluate("\n".join(map(str, ["Mass (mg)", *masses])), V100)
    assert (outcome.masses, outcome.result["verdict"]) == ({100: masses}, "fail")


def test_masses_that_all_fall_are_said_to_be_removals(evaluate):
    outcome = evaluate("GERÄTE NR,Tare (g),Gross (g)\nK-1,12.0997,12\nK-1,12.0998,12", V100)
    assert (outcome.result["points"][0]["direction"], outcome.result["device"]["id"]) == ("removed", "K-1")
    assert "removed from the vessel" in outcome.said
