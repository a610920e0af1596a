//! What is wrong or ambiguous is refused, with its row, its column and the cause.

use crate::{assert_has, refusal};

#[test]
fn in_messages() {
    for (rows, expected) in [
        ("a,1,1,R,,,2,\na,1,2,R,,,2,", "row 3, column C (sa): duplicate name: `a` is the message of row 2"),
        ("a,1,1,R,,,2,\nb,1,1,R,,,3,", "row 3, column C (sa): duplicate address: b is RT 1 receive SA 1, as a (row 2)"),
        ("a,1,1,R,,,2,\n,2,1,R,,,2,", "row 3, column B (rt): it differs from that in row 2"),
        (",1,1,R,,,2,", "row 2, column A (message): the message has no name"),
        ("a,32,1,R,,,2,", "row 2, column B (rt): `32`"),
        ("a,1,1,,,,2,", "column D (dir): the direction is missing"),
        ("a,1,1,out,,,2,", "column D (dir): `out` is not T or R"),
        ("a,1,1,R,,,33,", "column G (words)"),
        ("a,1,1,R,,,,", "the number of words is missing"),
        ("a,31,1,T,,,2,", "a broadcast cannot ask for data"),
        ("a,1,0,R,,,1,", "a mode command needs its code"),
        ("a,1,4,,2,,,", "a mode command has subaddress 0 or 31"),
        ("a,1,,T,17,,,", "mode code 17 is a receive command"),
        ("a,1,1,RT-RT,,,2,", "RT to RT needs `from_rt` or `to_rt`"),
        ("a,2,1,T,,,2,\nb,1,1,R,,2,3,", "RT 2 transmit SA 1 also sends a (row 2)"),
        ("a,1,1,R,,,2,fast", "column H (rate): `fast` is not a number"),
        ("a,1,1,R,,,2,Hz", "column H (rate): `Hz` is not a number"),
        ("a,1,1,R,,,2,-5", "column H (rate): `-5` is not 0"),
        (",,,,,,,ms\na,1,1,R,,,2,20", "row 2, column H (rate): the column `rate_hz` cannot be in `ms`"),
        (",hex,,,,,,\na,10,1,R,,,2,20", "row 2, column B (rt): the column `rt` cannot be in `hex`"),
        ("a,1,,,reboot,,,", "or one of dynamic-bus-control"),
        ("a,1,1,R,,,2,0,5", "row 2: 9 cells under a header of 8"),
        ("\"a,1,1,R,,,2,\nb,1,2,R,,,2,", "row 2, column A: a quote is opened and never closed"),
        ("a\u{1B}[2J,1,1,R,,,2,", "has a control character"),
    ] {
        assert_has(&refusal(format!("message,rt,sa,dir,mode,from_rt,words,rate\n{rows}")), expected);
    }
}

#[test]
fn in_parameters() {
    let header = "message,rt,sa,dir,words,parameter,word,msb,bits,type,scale,states,when,value";
    for (cells, expected) in [
        (&["a,1,15,9", "b,1,7,8"][..], "row 3, column G (word): b overlaps a (row 2) in word 1"),
        (&["a,1,,32", "b,2,0,1"], "b overlaps a (row 2) in word 2"),
        (&["a,2,,32"], "row 2, column G (word): a reaches word 3, past the end of a message of 2 words"),
        (&["a,1", "A,2"], "row 3, column F (parameter): duplicate name: A is the parameter of row 2"),
        (&["a,1", "b,"], "row 3, column G (word): the word is missing"),
        (&["a,0"], "there is no word 0; if words count from 0, give --first-word 0"),
        (&["a,1,16,1"], "column H (msb): there is no bit 16"),
        (&["a,1,,16,float"], "a float has 32 or 64 bits"),
        (&["a,1,,,integer"], "column J (type): `integer` is not unsigned, signed"),
        (&["a,1,,2,int32"], "its type needs several words"),
        (&["a,1,,8,enum,,00=off;10=on"], "`10` may be binary or decimal"),
        (&["a,1,,,signed,0"], "a scale cannot be 0"),
        (&["a,1,,,signed,\"1,234\""], "column K (scale): `1,234` may have a decimal mark or a thousands separator"),
        (&["a,1,,,signed,0.01,,,400"], "column N (value): a: 400 does not fit: its 16 bits hold -327.68 to 327.67"),
        (&["a,1,,,signed,,,,sine(0;40000)"], "a: 40000 does not fit"),
        (&["a,1,,16,text,,,,abc"], "`abc` does not fit 2 characters"),
        (&["a,1,,1,enum,,0=off;2=on"], "column L (states): a: state 2 does not fit"),
        (&["a,1,,,enum,,0=off;1=on,,of"], "`of` is not one of off, on"),
        (&["a,1,,,,,,page=1"], "column M (when): the message has no `page`"),
        (&["p,1", "a,2,,,,,,p=1", "b,2,,,,,,p=1;2"], "row 4, column G (word): b overlaps a (row 3)"),
        (&["p,1", "a,1,,,,,,p=1"], "a overlaps p (row 2)"),
        (&["a,1,,,,,,,checksum", "b,2,,,,,,,checksum"], "a message can have only one checksum"),
    ] {
        let rows: String = cells.iter().map(|cells| format!("\nm,1,1,R,2,{cells}")).collect();
        assert_has(&refusal(format!("{header}{rows}")), expected);
    }
}

#[test]
fn all_are_told_at_once() {
    let mistakes =
        refusal("message,rt,sa,dir,parameter,word,type\na,40,1,R,p,1,\nb,1,1,R,q,1,wide\n,,,,r,99,\n,,,,s,1,");
    let places: Vec<_> = mistakes.lines().map(|line| line.split_once(':').unwrap().0).collect();
    assert_eq!(places, ["row 2, column B (rt)", "row 3, column G (type)", "row 4, column F (word)"]);
}

#[test]
fn in_the_file_as_a_whole() {
    assert_has(&refusal(""), "none of the first 100 rows names the columns");
    assert_has(&refusal("message,rt,sa,dir\n"), "the table has no messages");
    assert_has(&refusal("message,sa,dir\na,1,R"), "row 1: no column is named `rt`");
    assert_has(&refusal("message,rt,sa,RT address\na,1,1,1"), "column D (RT address): column B (rt) is also the `rt`");
    assert_has(&refusal("[[message]]\nname = 'a'\nrt = 1\nsubadress = 2"), "subadress");
}
