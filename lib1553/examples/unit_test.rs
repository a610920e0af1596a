//! Your own code, tested against the mock: `cargo test -p lib1553 --example unit_test`
use lib1553::{Error, RtAddress, Subaddress, WordCount, bc::BusController};

/// The code under test.
pub fn read_celsius(bc: &mut BusController) -> Result<f32, Error> {
    let words = bc.receive(RtAddress::new(5)?, Subaddress::new(2)?, WordCount::new(1)?)?;
    Ok(f32::from(words[0] as i16) / 10.0)
}

#[test]
fn the_sensor_is_read_and_its_silence_is_an_error() -> Result<(), Error> {
    let (bus, config) = (lib1553::mock::VirtualBus::new(), lib1553::rt::Config::new(RtAddress::new(5)?));
    let _sensor = lib1553::rt::RemoteTerminal::new(bus.card()?, &config.data(Subaddress::new(2)?, &[215]))?;
    let mut bc = BusController::new(bus.card()?)?;
    assert_eq!(read_celsius(&mut bc)?, 21.5);
    bus.inject(lib1553::mock::FaultKind::NoResponse)?;
    assert!(read_celsius(&mut bc).is_err());
    Ok(())
}
