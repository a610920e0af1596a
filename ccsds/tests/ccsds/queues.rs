use std::thread;
use std::time::Duration;

use mil1553_ccsds::{Packet, Queue, QueueError, SharedQueue, Wait};

use crate::packets;

#[test]
fn a_refused_packet_changes_nothing() {
    let (mut queue, sent) = (Queue::new(2, 20), packets(&[7, 20, 21, 9]));
    let packet = |index: usize| Packet::new(&sent[index]).unwrap();
    queue.push(packet(0)).unwrap();
    assert_eq!(queue.push(packet(2)), Err(QueueError::TooLong { octets: 21, limit: 20 }));
    queue.push(packet(1)).unwrap();
    assert_eq!(queue.push(packet(3)), Err(QueueError::Full { capacity: 2 }));
    assert_eq!(queue.pop(), Some(packet(0)));
    queue.push(packet(3)).unwrap();
    assert_eq!([queue.front(), queue.get(1), queue.get(2)], [Some(packet(1)), Some(packet(3)), None]);
    assert_eq!(Queue::new(0, 20).push(packet(0)), Err(QueueError::Full { capacity: 0 }));
}

#[test]
fn waits_that_run_out() {
    let (queue, sent, mut buffer) = (SharedQueue::new(1, 20), packets(&[7, 21]), Vec::new());
    let packet = Packet::new(&sent[0]).unwrap();
    for wait in [Wait::No, Wait::For(Duration::from_millis(1))] {
        assert_eq!(queue.receive(&mut buffer, wait), Err(QueueError::Empty));
        queue.send(packet, wait).unwrap();
        assert_eq!(queue.send(packet, wait), Err(QueueError::Full { capacity: 1 }));
        assert!(matches!(queue.send(Packet::new(&sent[1]).unwrap(), Wait::Forever), Err(QueueError::TooLong { .. })));
        assert_eq!(queue.receive(&mut buffer, wait), Ok(packet));
    }
}

#[test]
fn two_blocking_threads_lose_nothing_and_closing_ends_the_wait() {
    let (queue, sent) = (SharedQueue::new(2, 20), packets(&[13; 2000]));
    let (mut buffer, mut got) = (Vec::new(), Vec::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            sent.iter().for_each(|octets| queue.send(Packet::new(octets).unwrap(), Wait::Forever).unwrap());
            queue.close();
        });
        while let Ok(packet) = queue.receive(&mut buffer, Wait::For(Duration::MAX)) {
            got.push(packet.octets().to_vec());
        }
    });
    assert_eq!(got, sent);
    assert_eq!(queue.send(Packet::new(&sent[0]).unwrap(), Wait::Forever), Err(QueueError::Closed));
}
