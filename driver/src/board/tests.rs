use super::*;

const FPGA: &str = include_str!("../../tests/fixtures/v1/fpga-brm.toml");

fn id(text: &str) -> PciId {
    text.parse().unwrap()
}

#[test]
fn built_in_boards_have_the_published_ids() {
    let boards = Boards::built_in();
    let name = |text| boards.find(id(text)).map(Board::name);
    assert_eq!(name("1405:4003:1405:0001"), Some("excalibur-mch"));
    assert_eq!(name("1405:4000"), Some("excalibur-4000pci"));
    assert_eq!(name("0x1405:0xE400"), Some("excalibur-4000pcie"));
    assert_eq!(name("1405:1002"), None);
    let opt_in: Vec<_> = boards.iter().filter(|board| board.is_opt_in()).map(Board::name).collect();
    assert_eq!(opt_in, ["excalibur-4000pci", "excalibur-4000pcie", "virtual"]);
}

#[test]
fn letter_case_and_line_ends_do_not_matter() {
    let shouted = FPGA.to_uppercase().replace("0X", "0x").replace('\n', "\r\n");
    let (board, clean) = (Board::parse(&shouted).unwrap(), Board::parse(FPGA).unwrap());
    assert_eq!(Board { description: clean.description.clone(), ..board }, clean);
}

#[test]
fn mistakes_are_named() {
    for (good, bad, message) in [
        ("version = 1", "version = 2\nnew_key = 1", "version 1 of the format, not 2"),
        ("\"fpga-brm\"", "\"a\\\", RUN+=\\\"x\"", "name: expected"),
        ("\"11aa:1556:11aa:1553\"", "\"11aa\"", "pci_ids: \"11aa\" is not a PCI id"),
        ("\"11aa:1556:11aa:1553\"", "", "at least one"),
        ("\"core1553brm\"", "\"ace\"", "chip: expected summit or core1553brm"),
        ("channels = 2", "clock_mhz = 25", "clock_mhz: expected 12, 16, 20 or 24"),
        ("channels = 2", "clock_mhz = 20", "clock_mhz: is 20, but a [[setup]] selects 24 MHz"),
        ("channels = 2", "message_gap_us = 2", "message_gap_us: expected 4 to 1000"),
        ("channels = 2", "block_time_ns = 9999", "block_time_ns: expected at most 5000"),
        ("channels = 2", "variants = [\"slow\"]", "variants: \"slow\" is not a variant"),
        ("channels = 2", "channels = 0", "channels: expected 1 to 16"),
        ("channels = 2", "chanels = 2", "line 7: unknown field `chanels`"),
        ("channels = 2", "interface = \"mailbox\"", "a mailbox board"),
        ("bar = 2", "bar = 6", "ram.bar: expected 0 to 5"),
        ("bar = 2", "bar = 0", "the RAM of channel 0 and the registers of channel 0 overlap"),
        ("bar = 2", "bar = 2\nvalue = 1", "ram: value has no meaning"),
        ("bar = 2", "bar = 2\nwidth = 8", "a word needs 16 or 32 bits"),
        ("bar = 2", "bar = 2\nfirst_word = 2\nlast_word = 1", "first_word is above"),
        ("channel_stride = 0x20000", "", "the RAM of channel 1 and the RAM of channel 0 overlap"),
        ("bar = 0\noffset = 0x1100", "bar = 2\noffset = 0x1100", "reset: lies in the RAM of channel 0"),
        ("bar = 0, offset = 0x14", "bar = 2, offset = 0x3FFFC", "acknowledge: lies in the RAM of channel 1"),
        ("stride = 4", "stride = 2", "registers.stride: must be a multiple of 4"),
        ("stride = 4", "stride = 0", "must not be 0"),
        ("channel_stride = 0x1000\nvalue = 0x400", "value = 0x400", "would reset the others"),
        ("width = 32\nvalue = 0x3", "width = 8\nvalue = 0x100", "needs more than 8 bits"),
        ("\"msi\"", "\"irq\"", "interrupt.mode: \"irq\" is not"),
        ("offset = 0x14,", "offset = 0x14, value = 1,", "give either"),
    ] {
        assert!(FPGA.contains(good), "{good}");
        let error = Board::parse(&FPGA.replace(good, bad)).unwrap_err().to_string();
        assert!(error.contains(message), "{bad}: {error}");
    }
}

#[test]
fn the_chips_behaviour_comes_from_its_keys_or_from_an_earlier_releases_set_up() {
    let layout = |text: &str| match Board::parse(text).unwrap().interface {
        Interface::Direct(layout) => layout,
        Interface::Mailbox => unreachable!(),
    };
    let earlier = FPGA.replace("channel_stride = 0x1000\nvalue = 0x3", "channel_stride = 0x1000\nvalue = 0x2");
    assert_eq!((layout(FPGA).behaviour.clock_mhz, layout(&earlier).behaviour.clock_mhz), (24, 20));

    let keys =
        "clock_mhz = 16\nmessage_gap_us = 30\nblock_time_ns = 900\nvariants = ['Retry_Bit_Inverted']\nchannels = 2";
    let keyed = layout(&FPGA.replace("0x1080", "0x1104").replace("channels = 2", keys));
    let (behaviour, register_32) = (keyed.behaviour, keyed.setup.last().unwrap());
    assert_eq!((register_32.place.of(1).offset, register_32.value), (0x2080, 1));
    assert_eq!((behaviour.message_gap.as_micros(), behaviour.block_time.as_nanos()), (30, 900));
    assert_eq!(behaviour.variants.to_string(), "retry-bit-inverted");
}

#[test]
fn the_stored_file_with_the_chips_behaviour_opens() {
    let board = Board::parse(include_str!("../../tests/fixtures/v1/fpga-behaviour.toml")).unwrap();
    let Interface::Direct(layout) = board.interface else { panic!("it is a mailbox board") };
    assert_eq!(layout.behaviour.clock_mhz, 16);
    assert_eq!(layout.behaviour.message_gap.as_micros(), 30);
    assert_eq!(layout.behaviour.block_time.as_nanos(), 900);
    assert_eq!(layout.behaviour.variants.to_string(), "retry-bit-inverted");
}

#[test]
fn a_folder_adds_and_overrides() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("a.toml", FPGA);
    write("b.TOML", &FPGA.replace("fpga-brm", "bridge").replace("1556:11aa:1553", "1556\", \"1405:4002"));
    write(".#a.toml", "not TOML");
    write("notes.txt", "not TOML");
    let mut boards = Boards::built_in();
    boards.add_folder(folder.path()).unwrap();
    let name = |text| boards.find(id(text)).unwrap().name();
    assert_eq!(name("11aa:1556:11aa:1553"), "fpga-brm");
    assert_eq!(name("11aa:1556:11aa:0001"), "bridge");
    assert_eq!(name("1405:4002"), "bridge");

    write("c.toml", "name = 1");
    assert!(boards.add_folder(folder.path()).unwrap_err().to_string().contains("c.toml: line 1"));
}
