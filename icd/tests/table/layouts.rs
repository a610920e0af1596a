//! Tables that are laid out in other ways: read as they are meant, or with a word about the doubt.

use lib1553::Command;

use crate::{assert_has, data, hex, read, refusal};

fn commands(table: &str) -> Vec<String> {
    let words = |message: &mil1553_icd::Message| {
        hex(&Vec::from_iter([message.command()].into_iter().chain(message.transmit_command()).map(Command::bits)))
    };
    read(table).messages().iter().map(words).collect()
}

/// One message, with these columns and rows for its parameters.
fn message(columns: &str, rows: &[&str]) -> String {
    format!(
        "message,rt,sa,dir,signal,{columns}{}",
        rows.iter().map(|row| format!("\nm,5,1,T,{row}")).collect::<String>()
    )
}

#[test]
fn a_source_and_a_destination() {
    let header = "Message,Source RT,Source SA,Dest RT,Dest SA,WC";
    let table = format!("{header}\na,BC,-,5,1,2\nb,5,2,BC,,3\nc,7,4,5,3,1\nd,bc,,31,9,32");
    assert_eq!(commands(&table), ["2822", "2C43", "2861 3C81", "F920"]);
    assert_eq!(read(&table).notes(), []);
    assert_has(&refusal(format!("{header}\na,7,4,5,3,1\nb,,5,6,3,1")), "row 3, column B (Source RT): give both ends");
}

#[test]
fn fields_and_mode_codes_as_the_standard_prints_them() {
    assert_eq!(
        commands("msg,rt,sa,t/r,wc/mc\na,00010,00011,1,4\nb,00010,00000,1,00010\nc,2,31,1,16"),
        ["1464", "1402", "17F0"]
    );
    for (name, command) in [
        ("Synchronize (without data word)", "0C01"),
        ("Transmit status word", "0C02"),
        ("Inhibit terminal flag bit", "0C06"),
        ("Reset remote terminal", "0C08"),
        ("Synchronize with data word", "0811"),
        ("Transmit built-in-test word", "0C13"),
    ] {
        assert_eq!(commands(&format!("message,rt,mode\nm,1,{name}")), [command], "{name}");
    }
}

#[test]
fn periods() {
    for (column, cell) in [("Period (s)", "0.05"), ("Interval(ms)", "50"), ("period_us", "50000"), ("Period", "50 ms")]
    {
        let icd = read(format!("message,rt,sa,dir,wc,{column}\nm,1,1,R,1,{cell}"));
        assert_eq!(icd.messages()[0].rate_hz(), Some(20.0), "{column}");
    }
}

#[test]
fn positions() {
    for (columns, rows, words) in [
        ("word,bits,value", &["a,1,15-0,100", "b,2,15,1", "c,,3,1"][..], "0064 8008"),
        ("Word(s),Bit(s),value", &["a,1,15,1", "b,,3,1"], "8008"),
        ("word,msb,lsb,type,value", &["a,1-2,15,0,int32,-2", "b,3-4,3,12,BNR,-1"], "FFFF FFFE 000F F000"),
        ("word,value", &["a,1,7", "Spare,2-6,", "b,7,1", "spare,8,"], "0007 0000 0000 0000 0000 0000 0001 0000"),
        ("word,msb,bits,states,value", &["a,1,3,4,0001=standby;0010=align;0011=nav,nav"], "0003"),
        ("word,states,value", &["a,1,1=slow;10=fast,fast"], "000A"),
        ("word,Bits,,value\n,,,,,,MSB,LSB,", &["a,1,15,0,5", "b,2,7,0,5"], "0005 0005"),
    ] {
        let icd = read(message(columns, rows));
        assert_eq!((&data(&icd, "m")[..], icd.notes()), (words, &[][..]), "{columns}");
    }
}

#[test]
fn what_may_have_been_meant_otherwise_is_noted() {
    for (table, note) in [
        (
            message("word,start bit,length", &["a,1,0,8"]),
            "row 2, column F (word): a starts within this word and runs on",
        ),
        (message("word,type,scale", &["p,1,signed,0.01", "q,2,,"]), "row 3, column G (type): blank, so q is unsigned"),
        (
            message("word,length,type", &["a,1,1,uint16"]),
            "a has a width of 1 by its other cells, though its type says 16",
        ),
        (
            "msg,rt,sa,dir,from_rt,wc\na,5,1,R,7,2\nb,,2,R,,2".into(),
            "row 3, column E (from_rt): blank, so b is not RT to RT",
        ),
    ] {
        assert_has(&read(table).notes().iter().map(ToString::to_string).collect::<String>(), note);
    }
}

#[test]
fn what_cannot_be_told_is_refused() {
    assert_has(
        &refusal(message("word,bits,LSB,units", &["alt,1,12,4,ft"])),
        "if it is the weight of a bit, name it `scale`",
    );
    assert_has(&refusal("rt,message,sa,dir,wc\n5,a,1,T,1\n6,,,,\n,b,2,T,1"), "row 3, column A (rt)");
    let table = message("word,bit,value", &["a,1,0,1"]);
    assert_eq!(data(&read(format!("Word numbering: 0\nBit order: MSB 0\n{table}")), "m"), "0000 8000");
    assert_has(&refusal(format!("Bit order: from the left\n{table}")), "row 1: `from the left` is not lsb0");
}
