//! `stats --html`.

use crate::lab;

const TABLE: &str = "message,rt,sa,direction,words,rate_hz,parameter,word,type,unit,min,max\n\
    <m>,5,1,T,1,1,<script>,1,signed,<u>,-10,200\n";

#[test]
fn the_page_has_every_picture_fetches_nothing_and_keeps_names_as_text() {
    let lab = lab();
    lab.write("table.csv", TABLE);
    lab.write("<i>.log", format!("#name ch2 <b>\"&\n{}(5) ch1 A 2C21 2808 0000 overrun", crate::LOG));
    assert_eq!(lab.ok("stats <i>.log --icd table.csv --html out.html"), lab.ok("stats <i>.log --icd table.csv"));
    let page = String::from_utf8(lab.read("out.html")).unwrap();
    for absent in ["<script", "<i>", "<b>", "<u>", "<m>", "src=", "href", "url(", "NaN"] {
        assert!(!page.contains(absent), "{absent}");
    }
    for present in [
        "class=\"fail\">1 faulty message, 1 overrun, departs from the table, 1 flagged message",
        "Channel 2 (&#60;b&#62;&#34;&#38;)",
        "<path class=\"bus_b\"",
        ">no_response</text>",
        ">busy</text>",
        "<td class=error title=\"1, 1 faulty\">",
        "aria-label=\"Response times\"",
        "&#60;script&#62; <small>3 values, 2 alarms, -250 to 250 &#60;u&#62;",
        "<title>max: 200</title>",
    ] {
        assert!(page.contains(present), "{present}");
    }
}

#[test]
fn the_badge_is_green_only_if_nothing_is_wrong_and_no_file_is_overwritten() {
    let lab = lab();
    assert!(lab.ok("stats in.log --channel 1 --html -").contains("class=\"pass\">no errors"));
    assert!(lab.ok("stats in.log --channel 9 --html -").contains("class=\"fail\">no messages"));
    lab.ok("convert in.log whole.c10 --channel 1");
    lab.write("tail.c10", [lab.read("whole.c10"), vec![1; 30]].concat());
    assert!(lab.ok("stats tail.c10 --html -").contains("class=\"fail\">1 warning"));
    assert!(lab.fails("stats in.log --html parameters.toml", 1).contains("--force"));
    assert!(lab.fails("stats in.log --html in.log --force", 1).contains("both the input and the output"));
    assert!(lab.run("stats in.log --html /dev/full").stderr.contains("No space left"));
}
