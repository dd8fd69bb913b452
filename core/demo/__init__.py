"""A made-up town, photographed and mapped at two dates, so that every change is known."""
