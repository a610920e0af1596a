use crate::common::{Lab, json_lines};

#[test]
fn the_default_plan_prints_the_missions_figures() {
    let lab = Lab::new();
    let text = lab.ok("sdbp plan");
    assert!(["131.072", "25.127 Gbit", "147 kb/s"].iter().all(|figure| text.contains(figure)), "{text}");
    lab.write("plan.toml", lab.ok("sdbp plan herschel --show-plan"));
    assert_eq!(lab.ok("sdbp plan plan.toml --profile-out profile.toml"), text);
    let profile = sdbp::Profile::from_toml(&String::from_utf8(lab.read("profile.toml")).unwrap()).unwrap();
    assert_eq!(profile.units()[0].subframes().len(), 18);
    assert_eq!(json_lines(&lab.ok("sdbp plan PLANCK --json"))[0]["budget"]["margin_subframes"], 33.0);
}

#[test]
fn a_plan_that_does_not_fit_says_why_and_writes_no_profile() {
    let lab = Lab::new();
    lab.write("plan.toml", "[[unit]]\nname = 'camera'\nrt = 1\nstream = [{ rate_kbps = 280 }]");
    let message = lab.fails("sdbp plan plan.toml --profile-out profile.toml", 1);
    assert!(message.contains("no profile fits: unit \"camera\"") && message.contains("not 35"), "{message}");
    assert!(!lab.path("profile.toml").exists());
    assert!(lab.fails("sdbp plan gaia", 1).contains("planck-iidb2"));
}
