//! Links against sockets, pipes and files of the tests' own.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::time::{Duration, Instant};

use mil1553_ccsds::{Apid, Generator, Ledger, PacketType, Reader, Wait};

use super::*;
use crate::Operator;

const PATIENCE: Duration = Duration::from_secs(60);
const LIMIT: usize = 1024;

fn generator() -> Generator {
    Generator::new(PacketType::Telemetry, Apid::masked(0x123), 1)
}

fn packets(lengths: &[usize]) -> Vec<Vec<u8>> {
    let mut generator = generator();
    lengths.iter().map(|&octets| generator.packet(octets).octets().to_vec()).collect()
}

fn link(text: &str) -> Endpoint {
    text.parse().unwrap()
}

fn connect(address: Option<SocketAddr>) -> TcpStream {
    let stream = TcpStream::connect(address.unwrap()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn take(source: &mut Source) -> Option<Vec<u8>> {
    source.receive(Wait::For(PATIENCE)).map(|packet| packet.octets().to_vec())
}

fn until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn links_are_on_loopback_unless_told_otherwise() {
    for (text, meaning) in [
        ("tcp-listen:10015", "tcp-listen:127.0.0.1:10015"),
        ("TCP::7", "tcp:127.0.0.1:7"),
        ("udp://localhost:7", "udp:localhost:7"),
        ("tcp:[::1]:7", "tcp:[::1]:7"),
        ("pass 12:00.bin", "pass 12:00.bin"),
    ] {
        assert_eq!(link(text).to_string(), meaning);
    }
    for text in ["tcp:", "tcp:70000", "udp-listen:7", "tcp_listen:7", "serial://x"] {
        assert!(text.parse::<Endpoint>().is_err(), "{text}");
    }
}

#[test]
fn a_file_gives_its_good_packets_before_its_fault() {
    let folder = tempfile::tempdir().unwrap();
    let (path, sent) = (folder.path().join("tm.bin"), packets(&[20, 1508, 30]));
    fs::write(&path, sent.concat()).unwrap();
    for (oversize, kept, fault) in [
        (Oversize::Stop, vec![0], "packet 2 at offset 20: 1508 octets long, over the limit of 1024"),
        (Oversize::Skip, vec![0, 2], "left out 1 packet over 1024 octets"),
    ] {
        let mut source =
            Source::open(&Endpoint::File(path.clone()), Framing::new(LIMIT, oversize), Operator::default()).unwrap();
        let got: Vec<_> = std::iter::from_fn(|| take(&mut source)).collect();
        assert_eq!(got, kept.iter().map(|&index| sent[index].clone()).collect::<Vec<_>>());
        assert!(format!("{:#}", source.finish().unwrap_err()).ends_with(fault));
    }
}

#[test]
fn a_bad_tcp_client_harms_no_other() {
    let mut source =
        Source::open(&link("tcp-listen:0"), Framing::new(LIMIT, Oversize::Stop), Operator::default()).unwrap();
    let sent = packets(&[20, 2000, 30, 40]);
    let mut silent = connect(source.address());
    silent.write_all(&sent[3][..9]).unwrap();
    connect(source.address()).write_all(b"no packet at all").unwrap();
    connect(source.address()).write_all(&sent[..3].concat()).unwrap();
    assert_eq!([take(&mut source).unwrap(), take(&mut source).unwrap()], [&sent[0][..], &sent[2][..]]);
    silent.write_all(&sent[3][9..]).unwrap();
    assert_eq!(take(&mut source).unwrap(), sent[3]);
    until(|| source.counts().rejected == 2);
    assert_eq!(source.finish().unwrap(), Counts { packets: 3, rejected: 2, ..Counts::default() });
}

#[test]
fn a_tcp_source_connects_again() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = link(&format!("tcp:{}", server.local_addr().unwrap()));
    let mut source = Source::open(&endpoint, Framing::new(LIMIT, Oversize::Stop), Operator::default()).unwrap();
    for packet in packets(&[20, 30]) {
        server.accept().unwrap().0.write_all(&packet).unwrap();
        assert_eq!(take(&mut source).unwrap(), packet);
    }
}

#[test]
fn each_datagram_stands_alone() {
    let mut source = Source::open(&link("udp:0"), Framing::new(LIMIT, Oversize::Stop), Operator::default()).unwrap();
    let (socket, sent) = (UdpSocket::bind("127.0.0.1:0").unwrap(), packets(&[20, 30, 40]));
    let padded = [&sent[0][..], &sent[1], &[0; 9]].concat();
    for datagram in [&sent[2][..15], &[8, 1, 0xC0, 0, 0xFF, 0xFF], &padded] {
        socket.send_to(datagram, source.address().unwrap()).unwrap();
    }
    assert_eq!([take(&mut source).unwrap(), take(&mut source).unwrap()], sent[..2]);
    assert_eq!(source.counts().rejected, 2);
}

#[test]
fn packets_wait_for_the_first_tcp_client() {
    let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
    let mut generator = generator();
    (0..50).for_each(|_| sink.send(generator.packet(100)).unwrap());
    let (mut client, mut got) = (connect(sink.address()), Vec::new());
    client.write_all(b"ignored").unwrap();
    let finishing = std::thread::spawn(|| sink.finish().unwrap());
    client.read_to_end(&mut got).unwrap();
    assert_eq!(finishing.join().unwrap(), Counts { packets: 50, ..Counts::default() });
    assert_eq!(got, packets(&[100; 50]).concat());
}

#[test]
fn a_slow_client_gets_whole_packets_and_the_rest_are_counted() {
    const SENT: usize = 30_000;
    let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
    let (client, mut generator, mut ledger) = (connect(sink.address()), generator(), Ledger::new(SENT));
    for _ in 0..SENT {
        let packet = generator.packet(999);
        ledger.sent(packet.octets());
        sink.send(packet).unwrap();
    }
    let reading = std::thread::spawn(move || {
        let mut reader = Reader::new(client, LIMIT);
        while let Some(packet) = reader.read().unwrap() {
            ledger.arrived(packet.octets());
        }
        ledger.tally().settled()
    });
    let (counts, tally) = (sink.finish().unwrap(), reading.join().unwrap());
    assert!(counts.dropped > 0);
    assert_eq!((tally.lost, tally.corrupt, tally.reordered), (counts.dropped, 0, 0));
}

#[test]
fn a_tcp_sink_loses_nothing_to_a_server_that_restarts() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut sink =
        Sink::open(&link(&format!("tcp:{}", server.local_addr().unwrap())), LIMIT, Operator::default()).unwrap();
    drop(server.accept().unwrap());
    let (mut generator, mut got) = (generator(), Vec::new());
    (0..3).for_each(|_| sink.send(generator.packet(20)).unwrap());
    let (mut connection, _) = server.accept().unwrap();
    assert_eq!(sink.finish().unwrap().dropped, 0);
    connection.read_to_end(&mut got).unwrap();
    assert_eq!(got, packets(&[20; 3]).concat());
}

#[test]
fn clients_that_have_left_keep_no_other_out() {
    let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
    (0..2 * tcp::MAX_CLIENTS).for_each(|_| drop(connect(sink.address())));
    let mut client = connect(sink.address());
    sink.send(generator().packet(20)).unwrap();
    client.read_exact(&mut [0; 20]).unwrap();
}

#[test]
fn a_length_of_ffff_with_nothing_after_it_counts_once() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let source = Source::open(
        &link(&format!("tcp:{}", server.local_addr().unwrap())),
        Framing::new(LIMIT, Oversize::Stop),
        Operator::default(),
    )
    .unwrap();
    server.accept().unwrap().0.write_all(&[8, 1, 0xC0, 0, 0xFF, 0xFF]).unwrap();
    // It connects again when it is done with the first connection.
    let _second = server.accept().unwrap();
    assert_eq!(source.counts().rejected, 1);
}

#[test]
fn a_udp_sink_sends_one_packet_a_datagram() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut sink =
        Sink::open(&link(&format!("udp:{}", socket.local_addr().unwrap())), LIMIT, Operator::default()).unwrap();
    let (mut generator, mut datagram) = (generator(), [0; LIMIT]);
    for octets in [20, 71] {
        let packet = generator.packet(octets);
        sink.send(packet).unwrap();
        assert_eq!(socket.recv(&mut datagram).map(|octets| &datagram[..octets]).unwrap(), packet.octets());
    }
}

#[test]
fn a_pipe_that_nobody_opens_holds_nothing_up() {
    let folder = tempfile::tempdir().unwrap();
    let mut sink = Sink::open(&Endpoint::File(fifo(&folder)), LIMIT, Operator::default()).unwrap();
    let mut generator = generator();
    (0..5000).for_each(|_| sink.send(generator.packet(20)).unwrap());
    assert_eq!(sink.finish().unwrap().dropped, 5000);
}

#[test]
fn a_full_disk_is_an_error() {
    let mut sink = Sink::open(&link("/dev/full"), LIMIT, Operator::default()).unwrap();
    let error = sink.send(generator().packet(20)).and_then(|()| sink.finish()).unwrap_err();
    assert!(error.to_string().starts_with("cannot write to /dev/full: No space"), "{error}");
}

#[test]
fn an_output_may_not_be_an_input() {
    let folder = tempfile::tempdir().unwrap();
    let [input, alias, fresh] = ["in", "alias", "fresh"].map(|name| folder.path().join(name));
    fs::write(&input, "x").unwrap();
    fs::hard_link(&input, &alias).unwrap();
    let (standard, null) = (Some(Path::new("-")), Some(Path::new("/dev/null")));
    assert!(refuse_overlap(&[Some(&input)], &[Some(&alias)]).is_err());
    assert!(refuse_overlap(&[], &[Some(&fresh), Some(&fresh)]).is_err());
    assert!(refuse_overlap(&[], &[standard, standard]).is_err());
    assert!(refuse_overlap(&[Some(&input), standard], &[Some(&fresh), standard, null, null]).is_ok());
}

#[test]
fn connections_that_follow_each_other_keep_their_order() {
    let mut source =
        Source::open(&link("tcp-listen:0"), Framing::new(LIMIT, Oversize::Stop), Operator::default()).unwrap();
    // Two long transfers that the backlog holds up, and many more short ones than there are places for clients.
    let sent = packets(&[100; 12_100]);
    let transfers: Vec<_> = sent[..12_000].chunks(6000).chain(sent[12_000..].chunks(1)).map(<[_]>::concat).collect();
    let address = source.address();
    let sending = std::thread::spawn(move || transfers.iter().for_each(|one| connect(address).write_all(one).unwrap()));
    until(|| source.counts().packets > MAX_BACKLOG_PACKETS as u64);
    assert!(sent.iter().all(|packet| take(&mut source).as_ref() == Some(packet)));
    sending.join().unwrap();
}

#[test]
fn a_stop_counts_what_is_left_in_a_file_a_pipe_or_a_socket() {
    let folder = tempfile::tempdir().unwrap();
    let (file, pipe, sent) = (folder.path().join("file"), fifo(&folder), packets(&[10; 6000]).concat());
    fs::write(&file, &sent).unwrap();
    for endpoint in [Endpoint::File(file), Endpoint::File(pipe.clone()), link("tcp-listen:0")] {
        let mut source = Source::open(&endpoint, Framing::new(LIMIT, Oversize::Stop), Operator::default()).unwrap();
        // The writers stay, in the middle of the last packet.
        let mut writer: Box<dyn Write> = match source.address() {
            Some(_) => Box::new(connect(source.address())),
            None if endpoint.path() == Some(&pipe) => Box::new(fs::File::create(&pipe).unwrap()),
            None => Box::new(std::io::sink()),
        };
        writer.write_all(&sent[..sent.len() - 2]).unwrap();
        take(&mut source).unwrap();
        source.stop();
        let (counts, result) = source.count_rest();
        assert!(counts.pending == 5999 && result.is_ok(), "{endpoint}: {counts:?}, {result:?}");
    }
}

#[test]
fn datagrams_that_the_kernel_drops_are_counted() {
    const SENT: u64 = 3000;
    let socket = datagrams::bind(&"0".parse().unwrap()).unwrap();
    nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBuf, &4096).unwrap();
    let (sender, packet) = (UdpSocket::bind("127.0.0.1:0").unwrap(), packets(&[20]).concat());
    (0..SENT).for_each(|_| _ = sender.send_to(&packet, socket.local_addr().unwrap()).unwrap());
    let intake = intake::Intake::new(report::Report::default(), Framing::new(LIMIT, Oversize::Stop));
    std::thread::scope(|scope| {
        scope.spawn(|| datagrams::receive(&socket, &intake));
        until(|| kernel::first_readable([std::os::fd::AsFd::as_fd(&socket)].into_iter(), Duration::ZERO).is_none());
        intake.stopped_at.get_or_init(Instant::now);
    });
    let (counts, queued) = (intake.report.counts(), intake.queue.with(|queue| queue.len()) as u64);
    assert!(counts.dropped > 0 && counts.dropped + queued == SENT && counts.packets == SENT, "{counts:?}");
}

fn fifo(folder: &tempfile::TempDir) -> std::path::PathBuf {
    let path = folder.path().join("pipe");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    path
}

#[test]
fn the_next_reader_of_a_pipe_begins_with_the_packet_that_the_last_did_not_finish() {
    let folder = tempfile::tempdir().unwrap();
    let (path, sent) = (fifo(&folder), packets(&[1000; 200]));
    let mut sink = Sink::open(&Endpoint::File(path.clone()), LIMIT, Operator::default()).unwrap();
    sent.iter().for_each(|packet| sink.send(mil1553_ccsds::Packet::new(packet).unwrap()).unwrap());
    fs::File::open(&path).unwrap().read_exact(&mut [0; 2500]).unwrap();
    let is_open = |entry: fs::DirEntry| entry.path().read_link().is_ok_and(|target| target == path);
    until(|| !fs::read_dir("/proc/self/fd").unwrap().flatten().any(is_open));
    let mut second = fs::File::open(&path).unwrap();
    let (finishing, mut got) = (std::thread::spawn(|| sink.finish().unwrap()), Vec::new());
    second.read_to_end(&mut got).unwrap();
    assert!(got == sent[2..].concat());
    assert_eq!(finishing.join().unwrap().dropped, 0);
}

/// A client whose kernel takes little, so that most of what is sent stays on the sink's side.
fn narrow_client(sink: &Sink) -> TcpStream {
    use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage, sockopt};
    let socket = socket::socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap();
    socket::setsockopt(&socket, sockopt::RcvBuf, &4096).unwrap();
    let address = SockaddrStorage::from(sink.address().unwrap());
    socket::connect(std::os::fd::AsRawFd::as_raw_fd(&socket), &address).unwrap();
    socket.into()
}

#[test]
fn a_slow_reader_that_sends_keep_alive_bytes_gets_everything() {
    let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
    let (mut client, mut generator) = (narrow_client(&sink), generator());
    (0..300).for_each(|_| sink.send(generator.packet(1000)).unwrap());
    let finishing = std::thread::spawn(|| sink.finish().unwrap());
    for packet in packets(&[1000; 300]) {
        let mut got = [0; 1000];
        client.write_all(&[0]).unwrap();
        client.read_exact(&mut got).unwrap();
        assert_eq!(got[..], packet);
        std::thread::sleep(Duration::from_millis(2));
    }
    drop(client);
    assert_eq!(finishing.join().unwrap(), Counts { packets: 300, ..Counts::default() });
}

#[test]
fn what_a_client_leaves_unread_is_counted() {
    for leaves in [true, false] {
        let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
        let (mut client, mut generator) = (narrow_client(&sink), generator());
        (0..300).for_each(|_| sink.send(generator.packet(1000)).unwrap());
        client.read_exact(&mut [0; 10_500]).unwrap();
        let client = (!leaves).then_some(client);
        let counts = sink.finish().unwrap();
        let most = if client.is_some() { 290 } else { 300 };
        assert!((290..=most).contains(&(counts.dropped + counts.unread)), "{counts:?}");
    }
}

#[test]
fn an_output_that_is_in_use_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (path, packet) = (folder.path().join("tm.bin"), packets(&[20]).concat());
    let mut first = PacketOutput::create(&path).unwrap();
    first.write(generator().packet(20)).and_then(|()| first.flush()).unwrap();
    let error = PacketOutput::create(&path).err().unwrap();
    assert!(error.to_string().ends_with("another program is writing to it"), "{error}");
    assert_eq!(fs::read(&path).unwrap(), packet);
}

#[test]
fn endless_zeros_are_refused() {
    let mut source =
        Source::open(&link("/dev/zero"), Framing::new(LIMIT, Oversize::Skip), Operator::default()).unwrap();
    assert_eq!(take(&mut source), None);
    let error = source.finish().unwrap_err().to_string();
    assert_eq!(error, "/dev/zero: packet 1 at offset 0: zero padding goes on for more than 16777216 octets");
}

#[test]
fn a_reader_whose_keep_alives_are_rare_is_waited_for() {
    let mut sink = Sink::open(&link("tcp-listen:0"), LIMIT, Operator::default()).unwrap();
    let (mut client, mut generator, mut got) = (connect(sink.address()), generator(), Vec::new());
    (0..20).for_each(|_| sink.send(generator.packet(1000)).unwrap());
    let finishing = std::thread::spawn(|| sink.finish().unwrap());
    // Its kernel has everything long before it speaks for the first time.
    std::thread::sleep(Duration::from_millis(200));
    for _ in 0..2 {
        client.write_all(&[0]).unwrap();
        std::thread::sleep(Duration::from_millis(50));
    }
    client.read_to_end(&mut got).unwrap();
    assert_eq!(got, packets(&[1000; 20]).concat());
    assert_eq!(finishing.join().unwrap(), Counts { packets: 20, ..Counts::default() });
}

#[test]
fn what_stays_in_a_pipe_or_a_local_socket_is_in_doubt_and_only_the_rest_is_lost() {
    let folder = tempfile::tempdir().unwrap();
    let path = fifo(&folder);
    for (endpoint, sent) in [(Endpoint::File(path.clone()), 100), (link("tcp-listen:0"), 20)] {
        let mut sink = Sink::open(&endpoint, LIMIT, Operator::default()).unwrap();
        let mut reader: Box<dyn Read> = match sink.address() {
            Some(_) => Box::new(connect(sink.address())),
            None => Box::new(fs::File::open(&path).unwrap()),
        };
        let (mut generator, mut rest) = (generator(), Vec::new());
        (0..sent).for_each(|_| sink.send(generator.packet(1000)).unwrap());
        reader.read_exact(&mut [0; 2500]).unwrap();
        let counts = sink.finish().unwrap();
        reader.read_to_end(&mut rest).unwrap();
        let arrived = (2500 + rest.len() as u64) / 1000;
        assert_eq!((counts.unread, counts.dropped), (arrived - 2, sent - arrived), "{endpoint}");
    }
}
