import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.units import Mmu, parse_bands, parse_metres


@pytest.mark.parametrize(
    ("text", "area_m2"),
    [("0,5 ha", 5000), ("500 m²", 500), (" 1 000 M2 ", 1000), (".25ha", 2500), ("0,125 ha", 1250),
     ("0.01 km²", 10_000), ("50 sq. m", 50), ("400px", 100)],
)  # fmt: skip
def test_an_mmu_as_people_type_it(text, area_m2):
    assert Mmu.parse(text).in_pixels(0.25) * 0.25 == area_m2
    assert Mmu.parse(str(Mmu.parse(text))) == Mmu.parse(text)


@pytest.mark.parametrize("text", ["500", "1,000 m2", "1.000 m²", "-1ha", "5 m", "nan ha", ""])
def test_an_mmu_that_could_mean_two_things_or_nothing(text):
    with pytest.raises(UserError):
        Mmu.parse(text)


def test_a_length():
    assert parse_metres("2,5 m") == 2.5
    with pytest.raises(UserError, match="not in metres"):
        parse_metres("10 ft")


@pytest.mark.parametrize("text", ["3,2,1", "3 2 1", "3; 2; 1", "3-1", "3 – 2, 1"])
def test_bands(text):
    assert parse_bands(text) == (3, 2, 1)


@pytest.mark.parametrize("text", ["", "0,1,2", "red", "1.5", "-1"])
def test_what_is_no_list_of_bands(text):
    with pytest.raises(UserError, match="counting from 1"):
        parse_bands(text)
