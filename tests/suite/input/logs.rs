//! Tables from the files of loggers and weather services. The files are made up, in the layouts of the real ones.

use crate::support::*;

/// A wall that follows the table for three hours.
const WALL: &str = "[grid]\ndomain = [[0, 1]]\nnodes = 3\n[boundary]\nx_min = { dirichlet = 'air(t)' }\n\
    [time]\nend = 10800\nsteps = 3\n[output]\nprobes = [[0]]\n";
/// What every file below holds, an hour apart.
const AIR: [f64; 4] = [10.0, 9.0, 8.0, 6.5];

const EPW: &str = "LOCATION,Town,-,XXX,Made up,000000,50.00,10.00,1.0,100.0\n\
    DESIGN CONDITIONS,1,Made up,,Heating,1,-9.5,-7.1\nTYPICAL/EXTREME PERIODS,0\nGROUND TEMPERATURES,1,.5,,,,3.5,2.5\n\
    HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,Made up\nCOMMENTS 2,\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n\
    1996,2,28,23,60,?9?9E0,10.0,2.0,80,99000\n1996,2,28,24,60,?9?9E0,9.0,2.0,80,99000\n\
    2003,3,1,1,60,?9?9E0,8.0,1.5,80,99000\n2003,3,1,2,60,?9?9E0,6.5,1.0,80,99000\n";
const TMY3: &str = "900001,\"SOME AIRFIELD\",XX,-5.0,40.000,-80.000,300\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)\n\
    04/30/1985,23:00,0,10.0\n04/30/1985,24:00,0,9.0\n05/01/2001,01:00,0,8.0\n05/01/2001,02:00,0,6.5\n";
const PVGIS: &str = "Latitude (decimal degrees): 50.000\nElevation (m): 250\nmonth,year\n1,2016\n2,2009\ntime(UTC),T2m,RH\n\
    20160131:2200,10.0,80\n20160131:2300,9.0,80\n20090201:0000,8.0,80\n20090201:0100,6.5,80\n\n\
    T2m: 2-m air temperature (degree Celsius)\nRH: relative humidity (%)\n\nMade up, 2001-2024\n";
const PVGIS_HOURLY: &str = "Latitude (decimal degrees):\t45.000\r\nRadiation database:\tPVGIS-SARAH2\r\n\r\n\r\nSlope: 30 deg. \r\n\
    time,G(i),T2m,Int\r\n20200228:2210,0.0,10.0,0.0\r\n20200228:2310,0.0,9.0,0.0\r\n20200229:0010,0.0,8.0,0.0\r\n\
    20200229:0110,0.0,6.5,0.0\r\n\r\nInt: 1 means solar radiation values are reconstructed\r\n\r\nMade up, 2001-2024\r\n";
const NSRDB: &str = "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,Version\nNSRDB,1,-,40.0,-80.0,-5,300,3.2\n\
    Year,Month,Day,Hour,Minute,GHI,Temperature\n\
    2019,12,31,22,30,0,10\n2019,12,31,23,30,0,9\n2020,1,1,0,30,0,8\n2020,1,1,1,30,0,6.5\n";
const HOBO: &str = "\u{feff}\"Plot Title: cellar\"\n\"#\",\"Date Time, GMT-05:00\",\"Temp, °C (LGR S/N: 1, SEN S/N: 1)\",\"Host Connected (LGR S/N: 1)\"\n\
    1,04/23/23 10:00:00 PM,10.000,\n2,04/23/23 10:00:07 PM,,Logged\n3,04/23/23 11:00:00 PM,9.000,\n\
    4,04/24/23 12:00:00 AM,8.000,\n5,04/24/23 01:00:00 AM,6.500,\n6,04/24/23 01:00:00 AM,,Logged\n";
const TOA5: &str = "\"TOA5\",\"Mast\",\"CR1000\",\"1234\",\"CR1000.Std.32\",\"CPU:mast.CR1\",\"5678\",\"Hourly\"\n\
    \"TIMESTAMP\",\"RECORD\",\"AirTC\"\n\"TS\",\"RN\",\"Deg C\"\n\"\",\"\",\"Avg\"\n\
    \"2024-05-02 00:00:00\",0,10\n\"2024-05-02 01:00:00\",1,\"NAN\"\n\"2024-05-02 02:00:00\",2,8\n\"2024-05-02 03:00:00\",3,6.5\n";
const SERIAL: &str = "Date,air\n45303.916667,10\n45303.958333,9\n45304,8\n45304.041667,6.5\n";

fn with_file(content: &str, keys: &str) -> Job {
    Job::new(WALL).file("air.csv", content).set(format!("tables.air={{file='air.csv', {keys}}}"))
}

/// A file of four rows, with these arguments.
fn dated(arguments: [&str; 4]) -> String {
    arguments.iter().zip(AIR).fold("time,air\n".to_owned(), |text, (time, air)| format!("{text}{time},{air}\n"))
}

fn reported(name: &str, extension: &str) -> Job {
    let file = format!("{name}.{extension}");
    Job::new(case(&format!("logs/{name}")))
        .file(&file, std::fs::read(root().join("tests/cases/logs").join(&file)).unwrap())
}

/// The history of an output, in a run that must not warn.
fn history(job: &Job, output: usize) -> Vec<f64> {
    let run = job.solve();
    assert_eq!(run.report()["warnings"].to_string(), "[]", "{:?}", job.overrides);
    run.stored().matrix("outputs").column(output).to_vec()
}

fn assert_face(job: &Job, expected: &[f64]) {
    let face = history(job, 0);
    let agrees = face.len() == expected.len() && face.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5);
    assert!(agrees, "{face:?} with {:?}: {:?}", job.overrides, std::fs::read_to_string(job.path("air.csv")));
}

#[test]
fn typical_years_legends_and_event_rows_give_their_answers() {
    for ranks in [1, 3] {
        assert_face(&reported("typical_year", "csv").ranks(ranks), &[10.0, 9.0, 8.0, 7.5, 7.0, 6.0]);
        assert_face(&reported("notes_below", "csv").ranks(ranks), &[10.0, 9.5, 9.0, 8.25]);
        assert_face(&reported("hourly_rows", "epw").ranks(ranks), &[10.0, 9.0, 8.5, 7.0]);
        assert_face(&reported("event_rows", "csv").ranks(ranks), &[10.0, 10.5, 11.5]);
        let adaptive = |name, extension| reported(name, extension).ranks(ranks).set("time.adaptive=true");
        assert_face(&adaptive("hourly_rows", "epw"), &[10.0, 9.0, 8.5, 7.0]);
        assert_face(&adaptive("event_rows", "csv"), &[10.0, 10.5, 11.5]);
    }
}

#[test]
fn a_code_for_a_missing_value_is_named_and_can_be_bridged() {
    for ranks in [1, 3] {
        let job = reported("missing_value_code", "csv").ranks(ranks);
        let warnings = job.solve().report()["warnings"].to_string();
        assert!(warnings.contains("line 9") && warnings.contains("missing = [-9999.0]"), "{warnings}");
        let job = job.set("tables.air.missing=[-9999]");
        assert!((history(&job, 0)[7] - 12.25).abs() < 1e-5);
        assert!(history(&job, 1).iter().all(|back| (9.0..17.5).contains(back)));
    }
    let schedule = "time,air\n0,0\n3600,999\n7200,0\n10800,20\n";
    assert_face(&with_file(schedule, "columns=[1, 2]"), &[0.0, 999.0, 0.0, 20.0]);
    assert_face(&with_file(&schedule.replace("999", "-999"), "missing=[]"), &[0.0, -999.0, 0.0, 20.0]);
}

#[test]
fn a_short_year_is_not_taken_for_a_day() {
    for ranks in [1, 3] {
        let job = reported("short_years", "csv").ranks(ranks);
        job.run().refused(2, &["line 4", "dates =", "year-first"]);
        assert_face(&job.set("tables.air.dates=year-first"), &[0.0, 10.0, 20.0, 30.0]);
    }
}

#[test]
fn each_layout_reads_with_one_line() {
    let files = [
        (EPW, "column=7, spacing=3600"),
        (EPW, "columns=[[1, 2, 3, 4], 7]"),
        (EPW, "columns=[[1, 2, 3, 4, 5], 7]"),
        (TMY3, "columns=['Date', 'Dry-bulb']"),
        (&TMY3.replace("04/30/1985", "05/01/2001").replace("05/01/2001,0", "05/02/2001,0"), "columns=[1, 4]"),
        (TMY3, "columns=[[1, 2], 4]"),
        (TMY3, "column=4, spacing=3600"),
        (PVGIS, "columns=['time(UTC)', 'T2m']"),
        (PVGIS, ""),
        (PVGIS, "columns=['time', 'T2m']"),
        (PVGIS_HOURLY, "columns=['time', 'T2m']"),
        (&PVGIS_HOURLY.replace("0229", "0301"), "columns=['time', 'T2m']"),
        (&EPW.replace("2003,3,1", "1996,2,29"), "columns=[[1, 2, 3, 4], 7]"),
        (&EPW.replace("2003", "1996"), "columns=[[1, 2, 3, 4], 7]"),
        (&EPW.replace(",9.0,", ",99.9,"), "column=7, spacing=3600, missing=[99.9]"),
        (PVGIS, "column='T2m', spacing='60 * 60'"),
        (NSRDB, "columns=[['Year', 'Month', 'Day', 'Hour', 'Minute'], 'Temperature']"),
        (NSRDB, "column=7, spacing=3600"),
        (HOBO, "columns=['Date Time', 'Temp'], missing=['']"),
        (HOBO, "columns=[2, 3], missing=''"),
        (TOA5, "columns=['TIMESTAMP', 'AirTC'], missing=['NAN']"),
        (TOA5, "column=3, spacing=3600, missing=['nan']"),
        (SERIAL, "dates='serial'"),
        ("YEAR,DOY,HR,T\n2020,366,22,10\n2020,366,23,9\n2021,1,0,8\n2021,1,1,6.5\n", "columns=[[1, 2, 3], 4]"),
        ("air temperature\n10\n\n8\n6.5\n", "column='air temperature', spacing=3600, missing=['']"),
        ("air\n10,0\n-999,0\n8,0\n6,5\n", "column=1, spacing=3600, missing=[-999], decimal=','"),
        (&dated(["2024013122", "2024013123", "2024020100", "2024020101"]), ""),
        (&dated(["20240131T220000Z", "20240131T230000Z", "20240201T000000Z", "20240201T010000Z"]), ""),
        (&dated(["15/01/24 22:00", "15/01/24 23:00", "16/01/24 00:00", "16/01/24 01:00"]), ""),
        (&dated(["99-12-31 22:00", "99-12-31 23:00", "00-01-01 00:00", "00-01-01 01:00"]), ""),
    ];
    for (content, keys) in files {
        let keys = if keys.is_empty() { "between='linear'" } else { keys };
        assert_face(&with_file(content, keys), &AIR);
    }
}

#[test]
fn time_counts_from_a_first_row_that_has_no_value() {
    for keys in ["columns=[1, 2]", "column=2, spacing=3600"] {
        let file = dated(["0:00", "1:00", "2:00", "3:00"]).replace("10", "NAN");
        assert_face(&with_file(&file, &format!("{keys}, missing=['NAN'], outside='hold'")), &[9.0, 9.0, 8.0, 6.5]);
    }
}

#[test]
fn a_refusal_names_the_key_that_reads_the_file() {
    let files: [(&str, &str, &[&str]); 10] = [
        (EPW, "columns=[1, 7]", &["line 10", "`spacing`", "[[1, 2, 3, 4], 7]"]),
        (EPW, "columns=[[2, 3, 4], 7]", &["line 9", "largest part first"]),
        (EPW, "column=7", &["spacing = 3600"]),
        (TMY3, "columns=[1, 2]", &["line 3", "columns = [\"Date\""]),
        (HOBO, "columns=[1, 2]", &["line 3", "columns = [\"Date\""]),
        (HOBO, "columns=[2, 3]", &["line 4", "missing = [\"\"]"]),
        (TOA5, "columns=[1, 3]", &["line 6", "missing = [\"NAN\"]"]),
        (SERIAL, "columns=[1, 2]", &["dates = \"serial\""]),
        ("air\n10\n\n8\n6.5\n", "column=1, spacing=3600", &["line 3", "missing = [\"\"]"]),
        ("time,air\n0,10\nbattery changed\n10800,6.5\n", "columns=[1, 2]", &["line 3", "missing"]),
    ];
    for (content, keys, words) in files {
        with_file(content, keys).run().refused(2, words);
    }
    assert!(with_file(SERIAL, "outside='hold'").solve().stderr.contains("dates = \"serial\""));
}
