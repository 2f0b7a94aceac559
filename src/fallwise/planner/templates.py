"""The built-in text of every message, by key. An operator can replace any of it."""

from collections.abc import Mapping

from fallwise.i18n import N_

TEMPLATES: Mapping[str, str] = {
    # Parts of sentences
    "time_format": N_("%H:%M on %d %b"),
    "where": " ($room)",
    "where.located": N_(" (their location is on the alert's page)"),
    "emergency_number": "112",
    "someone": N_("Someone"),
    "mark.late": N_("The samples came late."),
    "mark.drill": N_("DRILL, only a test:"),
    "mark.simulated": N_("SIMULATED:"),
    "verdict.fall": N_("It was a fall."),
    "verdict.no_fall": N_("It was not a fall."),
    "condition.drill": N_("This is a test. Nobody has fallen."),
    "condition.still": N_("They are lying still."),
    "condition.moving": N_("They are moving, and may still be on the floor."),
    "condition.walking": N_("They are walking again."),
    "condition.still.late": N_("They lay still afterwards. How they are now is not known."),
    "condition.moving.late": N_("They moved afterwards, and may still be on the floor."),
    "condition.walking.late": N_("They walked afterwards. How they are now is not known."),
    "condition.dropped": N_("Their device was dropped."),
    "condition.silent": N_("Their device has gone silent."),
    "condition.unheard": N_("Fallwise has restarted, and has heard nothing from their device since."),
    # Titles
    "title.lost_contact": N_("Lost contact: $name"),
    "title.not_worn": N_("No movement: $name"),
    "title.no_sign_of_life": N_("No sign of life: $name"),
    "title.notice": N_("Fallwise needs attention"),
    "title.ask": N_("Are you all right?"),
    "title.fall": N_("Fall: $name"),
    "title.possible_fall": N_("Possible fall: $name"),
    "title.help": N_("Call for help: $name"),
    "title.unprotected": N_("Not protected: $name"),
    # To the wearer
    "ask": N_(
        "$name, it looks as if you fell at $time. Are you all right? Without an answer, help is called."
    ),
    "ask.watched": N_("Fallwise is watching until $until at the latest. A short walk ends this too."),
    "ask.dropped": N_(
        "$name, your device was dropped at $time. Are you all right? Without an answer, help is called."
    ),
    "help_is_called": N_("Help has been called for you."),
    "wearer.nobody_reached": N_(
        "Nobody has been reached yet. Fallwise keeps trying. If you can, call $number."
    ),
    "wearer.nobody_coming": N_("Nobody can come yet. Fallwise keeps trying. If you can, call $number."),
    "wearer.on_the_way": N_("$by is on the way."),
    "wearer.help_sent": N_("$by has sent help to you."),
    "wearer.seen": N_("Someone has seen your alert. If nobody comes, call $number."),
    "wearer.no_sign_of_life": N_("$name, no movement has been seen since $time. Please put your device on."),
    "wearer.stirred": N_("$name, are you all right? Please answer, or walk a little with your device on."),
    "wearer.lost_contact": N_("$name, contact with your device was lost at $time. $reason"),
    "wearer.not_worn": N_("$name, no movement has been seen for hours. Please put your device on."),
    "wearer.drill": N_("The alerts are being tested. You need not do anything."),
    "wearer.nobody_called": N_("Nobody is being called."),
    "wearer.said_fine": N_("You said that you are fine. Someone is asked to check all the same."),
    # To caregivers: the state, and then what has just happened
    "suspected": N_("$name$where may have fallen at $time, and is being asked."),
    "suspected.watched": N_("They are being watched until $until at the latest."),
    "suspected.dropped": N_("The device of $name$where was dropped at $time, and they are being asked."),
    "alerting.dropped": N_("The device of $name$where was dropped at $time. They may have fallen."),
    "alerting.fall": N_("$name$where has fallen at $time. $condition"),
    "alerting.possible_fall": N_("$name$where may have fallen at $time. $condition"),
    "alerting.help": N_("$name$where called for help at $time."),
    "alerting.unprotected": N_("$name$where has not been protected since $time. $reason"),
    "alerting.lost_contact": N_("Contact with $name$where was lost at $time. Check on them. $reason"),
    "alerting.not_worn": N_(
        "$name$where has not moved for hours, or has taken the device off. Check on them."
    ),
    "alerting.no_sign_of_life": N_(
        "$name$where has shown no sign of life since $time. Call or visit them now."
    ),
    "alerting.stirred": N_(
        "$name$where missed their sign of life. Their device has moved since, but no walk has been seen. "
        "Call or visit them now."
    ),
    "acknowledged": N_("$by is attending to $name$where."),
    "acknowledged.by_site": N_("The alert for $name$where has been acknowledged."),
    "acknowledged.help_sent": N_("$by has sent help to $name$where, and is not going there."),
    "recovered.dropped": N_("The device of $name$where was dropped at $time, and they are walking on."),
    "recovered": N_("$name$where may have fallen at $time, and is up and walking again."),
    "recovered.dropped.late": N_("The device of $name$where was dropped at $time, and they walked on."),
    "recovered.late": N_("$name$where may have fallen at $time, and then got up and walked."),
    "noted": N_("$name$where made a sharp movement at $time, like earlier ones that were no fall."),
    "cancelled.dropped": N_("The device of $name$where was dropped at $time, and they say they are fine."),
    "cancelled": N_("$name$where may have fallen at $time, and says they are fine."),
    "resolved": N_("$by has closed the alert for $name$where from $time. $verdict"),
    "event.cause_ended": N_("$name$where needs no more attention. $reason"),
    "event.paused": N_("$by has paused the warning about $name$where. $reason"),
    "event.reported": N_("$by reports that $name$where fell at $time."),
    "event.said_fine": N_("$name says they are fine. Please check all the same."),
    "event.asked_for_help": N_("$name asks for help."),
    "event.handed_back": N_("$by cannot attend. Someone else must."),
    "event.left_unresolved": N_("$by took this alert and has not closed it."),
    "event.escalated": N_("Nobody has answered yet."),
    "event.went_silent": "$condition",
    # To one caregiver, on a link's page, after a button or in a call
    "answer.on_the_way": N_("You are on the way."),
    "answer.help_sent": N_("You have sent help."),
    "answer.declined": N_("You said that you cannot attend."),
    "answer.closed": N_("This alert is closed."),
    "answer.newer": N_("There is a newer alert."),
    "answer.not_recorded": N_("Your answer could not be recorded. In an emergency, call $number."),
    # Why a wearer is not protected, or why an incident has ended
    "cause.no_device": N_("No device is enrolled. Add one."),
    "cause.being_set_up": N_("Being set up: a fall is not noticed until a device is added."),
    "cause.silent": N_("The device $device is not sending. Check that it is on, charged and connected."),
    "cause.unreadable": N_("The device $device is sending, but its messages cannot be read."),
    "cause.unreadable.format": N_("They are neither JSON nor lines of numbers."),
    "cause.unreadable.no_acceleration": N_("No three axes of acceleration were found in them."),
    "cause.unreadable.values": N_("They hold values that are no numbers, as from a loose sensor."),
    "cause.unreadable.times": N_("Their times or their rate cannot be right."),
    "cause.unreadable.size": N_("They are too large."),
    "cause.slow": N_(
        "The device $device sends $rate samples a second. Set its rate to 50 Hz, or at least 20."
    ),
    "cause.no_gravity": N_(
        "The device $device sends no gravity. Switch on total (raw) acceleration in its app."
    ),
    "cause.frozen": N_("The sensor of $device is faulty: it has frozen. Restart or replace it."),
    "cause.stuck_axis": N_("The sensor of $device is faulty: an axis sticks. Restart or replace it."),
    "cause.looping": N_("The sensor of $device is faulty: it repeats itself. Restart or replace it."),
    "cause.gaps": N_(
        "Most of the time is missing from the samples of the device $device. "
        "Exempt its app from battery saving, and check its connection."
    ),
    "cause.shared_login": N_("Two devices share the login of $device. Give each a login of its own."),
    "cause.not_worn": N_("The wearer has not moved for hours, or has taken $device off. Check on them."),
    "cause.no_sign_of_life": N_("None of their devices has shown any movement since $time."),
    "cause.battery": N_("The battery of the device $device is nearly empty. Charge it."),
    "cause.charging": N_("The device $device is on its charger. Put it on again."),
    "cause.paused_charging": N_("The device $device is charging. Warnings are paused until $time at most."),
    "cause.help_only": N_("There is only a help button, so no fall is noticed."),
    "cause.help_only.no_check": N_(
        "There is only a help button, so no fall is noticed and no sign of life is checked."
    ),
    "cause.stirred": N_("The sign of life was missed. A device has moved since, but no walk has been seen."),
    "cause.paused": N_("Protection is paused until $time."),
    "cause.none": N_("A device is working again."),
    "reason.drill_ended": N_("The drill is over."),
    "reason.removed": N_("They are no longer enrolled."),
    "reason.walked": N_("They have been seen to walk."),
    # To operators
    "notice.outage": N_(
        "$count wearers' devices went silent together at $time: $names. Check network, broker and power."
    ),
    "notice.outage_ended": N_("Most of the devices that went silent at $time are back."),
    "notice.nobody_on_duty": N_("Nobody is on duty in the ward $ward, so its alerts go to whoever is next."),
    "notice.being_set_up": N_("Wearers who are not protected because they have no device yet: $count."),
    "notice.model_failed": N_("The model $model has failed, and the default stands in for it: $reason"),
    # Buttons, and the keys of a call
    "link.acknowledge": N_("I am on my way"),
    "link.cancel": N_("I am fine"),
    "link.help": N_("Help"),
    "link.hand_back": N_("I cannot attend"),
    "link.resolve": N_("Close the alert"),
    "link.help_sent": N_("I have sent help"),
    "call.acknowledge": N_("If you are on your way, press 1."),
    "call.hand_back": N_("If you cannot attend, press 2."),
    "call.cancel": N_("If you are fine, press 1."),
    "call.help": N_("If you need help, press 2."),
}
