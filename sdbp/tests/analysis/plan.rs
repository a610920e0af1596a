use sdbp::Profile;
use sdbp::plan::Plan;

fn mission(name: &str) -> Plan {
    Plan::from_toml(Plan::built_in_toml(name).unwrap()).unwrap()
}

fn one_unit(keys: &str) -> Result<Profile, String> {
    let plan = Plan::from_toml(&format!("[[unit]]\nrt = 1\n{keys}")).map_err(|error| error.to_string())?;
    plan.profile().map_err(|error| error.to_string())
}

#[test]
fn the_missions_budgets_follow_from_their_inputs() {
    for (name, subframes, payload, margin) in [
        ("planck", "4 4 4 6 1 4 1 1 1 1 1 2 1", "13 106.496", 33.0),
        ("planck-lfi12", "4 4 4 6 1 12 1 1 1 1 1 2 1", "21 172.032", 25.0),
        ("planck-iidb2", "4 4 4 6 1 8 1 1 1 1 1 2 1", "17 139.264", 29.0),
        ("herschel", "4 4 4 13 1 0 1 0 1 1 1 1 2 1", "16 131.072", 30.0),
        ("herschel-burst", "0 0 0 37 1 0 1 0 1 1 1 1 2 1", "40 327.680", 18.0),
    ] {
        let budget = mission(name).budget();
        assert_eq!(budget.lines.iter().map(|line| line.subframes.to_string()).collect::<Vec<_>>().join(" "), subframes);
        assert_eq!(format!("{} {:.3}", budget.payload_subframes, budget.payload_rate_kbps), payload);
        assert_eq!(budget.margin_subframes, margin, "{name}");
    }
}

#[test]
fn memory_and_downlink_follow_from_their_inputs() {
    let (memory, link) = (mission("herschel").memory(), mission("herschel").downlink());
    assert_eq!(
        [memory.spacecraft_mbit, memory.instrument_mbit.round(), memory.total_mbit.round()],
        [467.5, 24_192.0, 25_127.0]
    );
    let figures = [link.contact_mbit, link.real_time_mbit, link.stored_mbit, link.max_average_kbps];
    assert_eq!(figures.map(f64::round), [14_040.0, 1372.0, 12_668.0, 147.0]);
}

#[test]
fn each_mission_plans_the_subframes_of_its_built_in_profile() {
    for name in Plan::built_in_names() {
        let layout =
            |profile: Profile| profile.units().iter().map(|unit| (unit.rt(), unit.subframes().to_vec())).collect();
        let planned: Vec<_> = layout(mission(name).profile().unwrap());
        assert_eq!(planned, layout(Profile::built_in(name).unwrap()), "{name}");
    }
}

#[test]
fn a_version_1_file_gives_the_figures_worked_out_for_it() {
    let plan = Plan::from_toml(include_str!("../fixtures/v1/plan.toml")).unwrap();
    // 120 kb/s in packets of 4.8 kbit, 1 for housekeeping and 2 for reports; 1 kb/s is 0.122 full packets.
    let rates: Vec<_> = plan.profile().unwrap().units().iter().map(|unit| unit.packets_per_second()).collect();
    assert_eq!(rates, [28.0, 0.125]);
    assert_eq!(plan.memory().total_mbit.round(), 4500.0 + 180.0);
    let link = plan.downlink();
    assert_eq!([link.max_average_kbps, link.max_instrument_kbps.round(), link.planned_kbps], [200.0, 195.0, 121.5]);
}

#[test]
fn a_rate_of_exactly_n_packets_takes_n_subframes() {
    for packets in 1..=60 {
        let profile =
            one_unit(&format!("burst = true\nstream = [{{ rate_kbps = {:.3} }}]", f64::from(packets) * 8.192));
        assert_eq!(profile.unwrap().units()[0].packets_per_second(), f64::from(packets));
    }
}

#[test]
fn a_plan_that_cannot_work_says_why() {
    for (keys, cause) in [
        ("stream = [{ rate_kbps = 100, packet_octets = 256 }]", "at most 30 packets a second, not 49"),
        ("burst = true\nstream = [{ rate_kbps = 492 }]", "need 61 TM subframes"),
        ("stream = [{ rate_kbps = 1, packet_octets = 1025 }]", "7 to 1024"),
        ("stream = [{ rate_kbps = nan }]", "out of range"),
        ("stream = [{ packet_octets = 100 }]", "needs rate_kbps or packets_per_second"),
        ("telecommands_per_second = 5", "4 TCs a second, not 5"),
        ("[memory]\nhours = 0", "memory.hours"),
        ("rate = 1", "line 3: unknown field"),
    ] {
        let message = one_unit(keys).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
    let five_units: String = (1..=5).map(|rt| format!("[[unit]]\nrt = {rt}\ntelecommands_per_second = 4\n")).collect();
    assert!(Plan::from_toml(&five_units).unwrap_err().to_string().contains("20 TCs a second"));
}
