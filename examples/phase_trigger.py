"""Flash the LED at the peak and at the trough of alpha, and time the press. It needs no window."""

from phasekit.components import Button, PhaseTrigger, Session

with Session("trigger_example", participant="01", rig="virtual") as session:
    trigger = PhaseTrigger(
        session,
        channel="O1",
        cluster="O2, Oz, Pz",
        output="led",
        max_error_deg=18,
        calibration_s=10,  # A real study takes a minute or more.
    )
    button = Button(session)
    session.begin()
    trigger.calibrate()
    print(trigger.screening.reason)

    for target_deg in (0, 180, 0, 180):
        trigger.start(target_deg, timeout_s=10, light_s=1.0)
        button.start(time_from=trigger, timeout_s=1.0)
        session.wait(until=button.poll)  # The press turns the LED off.
        session.wait(until=trigger.poll)  # The phase that was hit is measured meanwhile.
        print(f"Target {target_deg}°: fired {trigger.fired}, RT {button.rt_s} s")
        session.save_trial()

    print("Trials are in", session.folder.path / "trials.csv")
